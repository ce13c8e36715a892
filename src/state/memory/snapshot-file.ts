// A snapshot on disk. docs/reloading.md gives the format, which every later release must be able to read.
import { createHash } from "node:crypto";
import { type FileHandle, open } from "node:fs/promises";
import { join } from "node:path";
import { fileNameOf, replaceFile, withFile } from "../files.js";
import { checkFormat, damaged, type Keeper, type KeptLabel, type Label, labelSchema, parseStored } from "../shelf.js";
import type { Snapshot } from "./snapshot.js";

const MAGIC = Buffer.from("sidejoin snapshot\n");
const FORMAT_VERSION = 1;
/** The magic, the format's version, and the label's length. */
const LEAD_BYTES = MAGIC.length + 8;
const CHECKSUM = { algorithm: "sha256", sizeBytes: 32 };
/** Hashing one takes a few milliseconds, for which lookups wait. */
const PIECE_BYTES = 2 ** 20;
const MAX_LABEL_BYTES = 2 ** 20;

export class SnapshotFile implements Keeper<Snapshot> {
  readonly path: string;

  constructor(
    statePath: string,
    table: string,
    private readonly create: () => Promise<Snapshot>,
  ) {
    this.path = join(statePath, "snapshots", `${fileNameOf(table)}.snapshot`);
  }

  write(snapshot: Snapshot, label: Label): Promise<void> {
    return replaceFile(this.path, async (file) => {
      const hash = createHash(CHECKSUM.algorithm);
      for (const piece of piecesOf(snapshot, label)) {
        hash.update(piece);
        await file.writeFile(piece);
      }
      await file.writeFile(hash.digest());
    });
  }

  readLabel(): Promise<KeptLabel> {
    return this.#read();
  }

  async restore(): Promise<KeptLabel & { readonly store: Snapshot }> {
    const store = await this.create();
    try {
      return { ...(await this.#read(store)), store };
    } catch (error) {
      store.release();
      throw error;
    }
  }

  async #read(into?: Snapshot): Promise<KeptLabel> {
    return withFile(await open(this.path), async (file) => {
      const { size, mtimeMs } = await file.stat();
      const hash = createHash(CHECKSUM.algorithm);
      let leftBytes = size - CHECKSUM.sizeBytes;
      const take = async (buffer: Buffer): Promise<Buffer> => {
        if (buffer.length > leftBytes) throw damaged();
        leftBytes -= buffer.length;
        hash.update(await fill(file, buffer));
        return buffer;
      };
      const label = parseStored(
        labelSchema,
        await take(Buffer.alloc(labelLengthOf(await take(Buffer.alloc(LEAD_BYTES))))),
      );
      if (into !== undefined) {
        const piece = Buffer.allocUnsafe(PIECE_BYTES);
        while (leftBytes > 0) into.appendEntries(await take(piece.subarray(0, leftBytes)));
        if (!hash.digest().equals(await fill(file, Buffer.alloc(CHECKSUM.sizeBytes)))) throw damaged();
        into.entryCount = label.entryCount;
      }
      return { ...label, confirmedAtMs: mtimeMs };
    });
  }
}

function* piecesOf(snapshot: Snapshot, label: Label): Generator<Buffer> {
  const text = Buffer.from(JSON.stringify(labelSchema.parse(label)));
  const lead = Buffer.concat([MAGIC], LEAD_BYTES);
  lead.writeUInt32LE(text.length, lead.writeUInt32LE(FORMAT_VERSION, MAGIC.length));
  yield Buffer.concat([lead, text]);
  yield* snapshot.copyEntries(Buffer.allocUnsafe(PIECE_BYTES));
}

function labelLengthOf(lead: Buffer): number {
  const [version, length] = [lead.readUInt32LE(MAGIC.length), lead.readUInt32LE(MAGIC.length + 4)];
  if (!lead.subarray(0, MAGIC.length).equals(MAGIC)) throw damaged();
  checkFormat(version, FORMAT_VERSION);
  if (length > MAX_LABEL_BYTES) throw damaged();
  return length;
}

async function fill(file: FileHandle, buffer: Buffer): Promise<Buffer> {
  for (let length = 0; length < buffer.length; ) {
    const { bytesRead } = await file.read(buffer, length, buffer.length - length, null);
    if (bytesRead === 0) throw damaged();
    length += bytesRead;
  }
  return buffer;
}
