// A checksummed file that is written atomically. It holds a magic line, the format version and the manifest's length (4
// little-endian bytes each), the manifest as JSON, a body, and the SHA-256 of all that.
import { createHash } from "node:crypto";
import { type FileHandle, open } from "node:fs/promises";
import { replaceFile, withFile } from "./files.js";
import { checkFormat, createCorruptionError } from "./snapshot-backend.js";

export interface FileKind {
  readonly magic: Buffer;
  /** The format version that is written, which is also the latest that can be read. */
  readonly format: number;
}

export interface SealedFile {
  readonly manifest: Buffer;
  readonly modifiedAtMs: number;
  /** Returns the number of unread bytes in the body. */
  remainingBytes(): number;
  /** Fills a buffer with the body's next bytes. */
  take(buffer: Buffer): Promise<Buffer>;
  /** Verifies the checksum, at the end of the body. Until then, nothing that was read can be trusted. */
  verify(): Promise<void>;
}

const CHECKSUM = { algorithm: "sha256", sizeBytes: 32 };
const MAX_MANIFEST_BYTES = 2 ** 20;

export function writeSealed(path: string, kind: FileKind, manifest: object, body: Iterable<Buffer>): Promise<void> {
  const text = Buffer.from(JSON.stringify(manifest));
  const header = Buffer.concat([kind.magic], kind.magic.length + 8);
  header.writeUInt32LE(text.length, header.writeUInt32LE(kind.format, kind.magic.length));
  return replaceFile(path, async (file) => {
    const hash = createHash(CHECKSUM.algorithm);
    for (const pieces of [[header, text], body]) {
      for (const piece of pieces) {
        hash.update(piece);
        await file.writeFile(piece);
      }
    }
    await file.writeFile(hash.digest());
  });
}

/** @throws SidejoinError if the file is damaged or from a later release, or an ENOENT error if there is none. */
export async function readSealed<Result>(
  path: string,
  { magic, format }: FileKind,
  read: (file: SealedFile) => Promise<Result>,
): Promise<Result> {
  return withFile(await open(path), async (file) => {
    const { size, mtimeMs } = await file.stat();
    const hash = createHash(CHECKSUM.algorithm);
    let remainingBytes = size - CHECKSUM.sizeBytes;
    const take = async (buffer: Buffer): Promise<Buffer> => {
      if (buffer.length > remainingBytes) throw createCorruptionError();
      remainingBytes -= buffer.length;
      hash.update(await readFully(file, buffer));
      return buffer;
    };
    const header = await take(Buffer.alloc(magic.length + 8));
    const manifestBytes = header.readUInt32LE(magic.length + 4);
    if (!header.subarray(0, magic.length).equals(magic)) throw createCorruptionError();
    checkFormat(header.readUInt32LE(magic.length), format);
    if (manifestBytes > MAX_MANIFEST_BYTES) throw createCorruptionError();
    const verify = async (): Promise<void> => {
      if (!hash.digest().equals(await readFully(file, Buffer.alloc(CHECKSUM.sizeBytes)))) throw createCorruptionError();
    };
    const manifest = await take(Buffer.alloc(manifestBytes));
    return read({ manifest, modifiedAtMs: mtimeMs, remainingBytes: () => remainingBytes, take, verify });
  });
}

async function readFully(file: FileHandle, buffer: Buffer): Promise<Buffer> {
  for (let length = 0; length < buffer.length; ) {
    const { bytesRead } = await file.read(buffer, length, buffer.length - length, null);
    if (bytesRead === 0) throw createCorruptionError();
    length += bytesRead;
  }
  return buffer;
}
