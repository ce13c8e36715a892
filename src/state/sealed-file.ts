// A file that is written whole and at once: a magic line, the format's version and the label's length in 4
// little-endian bytes each, the label as JSON, a body, and the SHA-256 of all that.
import { createHash } from "node:crypto";
import { type FileHandle, open } from "node:fs/promises";
import { replaceFile, withFile } from "./files.js";
import { checkFormat, createCorruptionError } from "./snapshot-backend.js";

export interface FileKind {
  readonly magic: Buffer;
  /** The one that is written, and the latest that can be read. */
  readonly format: number;
}

export interface SealedFile {
  readonly label: Buffer;
  readonly modifiedAtMs: number;
  /** Of the body. */
  leftBytes(): number;
  /** Fills a buffer with the body's next bytes. */
  take(buffer: Buffer): Promise<Buffer>;
  /** Call it at the body's end. Until then, nothing that was read is to be trusted. */
  verify(): Promise<void>;
}

const CHECKSUM = { algorithm: "sha256", sizeBytes: 32 };
const MAX_LABEL_BYTES = 2 ** 20;

export function writeSealed(
  path: string,
  { magic, format }: FileKind,
  label: object,
  body: Iterable<Buffer>,
): Promise<void> {
  const text = Buffer.from(JSON.stringify(label));
  const lead = Buffer.concat([magic], magic.length + 8);
  lead.writeUInt32LE(text.length, lead.writeUInt32LE(format, magic.length));
  return replaceFile(path, async (file) => {
    const hash = createHash(CHECKSUM.algorithm);
    for (const pieces of [[lead, text], body]) {
      for (const piece of pieces) {
        hash.update(piece);
        await file.writeFile(piece);
      }
    }
    await file.writeFile(hash.digest());
  });
}

/** @throws SidejoinError if it is damaged or from a later release; an error with the code ENOENT if there is none. */
export async function readSealed<Result>(
  path: string,
  { magic, format }: FileKind,
  read: (file: SealedFile) => Promise<Result>,
): Promise<Result> {
  return withFile(await open(path), async (file) => {
    const { size, mtimeMs } = await file.stat();
    const hash = createHash(CHECKSUM.algorithm);
    let leftBytes = size - CHECKSUM.sizeBytes;
    const take = async (buffer: Buffer): Promise<Buffer> => {
      if (buffer.length > leftBytes) throw createCorruptionError();
      leftBytes -= buffer.length;
      hash.update(await fill(file, buffer));
      return buffer;
    };
    const lead = await take(Buffer.alloc(magic.length + 8));
    const labelBytes = lead.readUInt32LE(magic.length + 4);
    if (!lead.subarray(0, magic.length).equals(magic)) throw createCorruptionError();
    checkFormat(lead.readUInt32LE(magic.length), format);
    if (labelBytes > MAX_LABEL_BYTES) throw createCorruptionError();
    const verify = async (): Promise<void> => {
      if (!hash.digest().equals(await fill(file, Buffer.alloc(CHECKSUM.sizeBytes)))) throw createCorruptionError();
    };
    return read({
      label: await take(Buffer.alloc(labelBytes)),
      modifiedAtMs: mtimeMs,
      leftBytes: () => leftBytes,
      take,
      verify,
    });
  });
}

async function fill(file: FileHandle, buffer: Buffer): Promise<Buffer> {
  for (let length = 0; length < buffer.length; ) {
    const { bytesRead } = await file.read(buffer, length, buffer.length - length, null);
    if (bytesRead === 0) throw createCorruptionError();
    length += bytesRead;
  }
  return buffer;
}
