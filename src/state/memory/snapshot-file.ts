// A snapshot on disk. docs/reloading.md gives the format, which every later release must be able to read.
import { join } from "node:path";
import { toFileName } from "../files.js";
import { readSealed, writeSealed } from "../sealed-file.js";
import type { Manifest, SnapshotPersistence, StoredManifest } from "../snapshot-backend.js";
import { manifestSchema, parseStored } from "../snapshot-backend.js";
import type { Snapshot } from "./snapshot.js";

const KIND = { magic: Buffer.from("sidejoin snapshot\n"), format: 1 };
/** Hashing one piece takes a few milliseconds, during which lookups wait. */
const PIECE_BYTES = 2 ** 20;

export class SnapshotFile implements SnapshotPersistence<Snapshot> {
  readonly path: string;

  constructor(
    statePath: string,
    table: string,
    private readonly create: () => Promise<Snapshot>,
  ) {
    this.path = join(statePath, "snapshots", `${toFileName(table)}.snapshot`);
  }

  write(snapshot: Snapshot, manifest: Manifest): Promise<void> {
    const body = snapshot.copyEntries(Buffer.allocUnsafe(PIECE_BYTES));
    return writeSealed(this.path, KIND, manifestSchema.parse(manifest), body);
  }

  readManifest(): Promise<StoredManifest> {
    return this.#read();
  }

  async restore(): Promise<StoredManifest & { readonly store: Snapshot }> {
    const store = await this.create();
    try {
      return { ...(await this.#read(store)), store };
    } catch (error) {
      store.release();
      throw error;
    }
  }

  #read(into?: Snapshot): Promise<StoredManifest> {
    return readSealed(this.path, KIND, async (file) => {
      const manifest = parseStored(manifestSchema, file.manifest);
      if (into !== undefined) {
        const piece = Buffer.allocUnsafe(PIECE_BYTES);
        while (file.remainingBytes() > 0) into.appendEntries(await file.take(piece.subarray(0, file.remainingBytes())));
        await file.verify();
        into.adoptEntries(manifest.entryCount);
      }
      return { ...manifest, confirmedAtMs: file.modifiedAtMs };
    });
  }
}
