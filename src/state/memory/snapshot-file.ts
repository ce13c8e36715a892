// A snapshot on disk. docs/reloading.md gives the format, which every later release must be able to read.
import { join } from "node:path";
import { toFileName } from "../files.js";
import { readSealed, writeSealed } from "../sealed-file.js";
import {
  labelSchema,
  type Manifest,
  parseStored,
  type SnapshotPersistence,
  type StoredManifest,
} from "../snapshot-backend.js";
import type { Snapshot } from "./snapshot.js";

const KIND = { magic: Buffer.from("sidejoin snapshot\n"), format: 1 };
/** Hashing one takes a few milliseconds, for which lookups wait. */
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

  write(snapshot: Snapshot, label: Manifest): Promise<void> {
    return writeSealed(
      this.path,
      KIND,
      labelSchema.parse(label),
      snapshot.copyEntries(Buffer.allocUnsafe(PIECE_BYTES)),
    );
  }

  readLabel(): Promise<StoredManifest> {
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
      const label = parseStored(labelSchema, file.label);
      if (into !== undefined) {
        const piece = Buffer.allocUnsafe(PIECE_BYTES);
        while (file.leftBytes() > 0) into.appendEntries(await file.take(piece.subarray(0, file.leftBytes())));
        await file.verify();
        into.adoptEntries(label.entryCount);
      }
      return { ...label, confirmedAtMs: file.modifiedAtMs };
    });
  }
}
