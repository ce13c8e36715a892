// The machine's own files, and standard input.
import { constants, open as openDescriptor, statSync } from "node:fs";
import { type FileHandle, open, readdir, realpath, stat } from "node:fs/promises";
import { Socket } from "node:net";
import { addAbortSignal } from "node:stream";
import { promisify } from "node:util";
import { getMessage } from "../../base/errors.js";
import { borrow, giveBack } from "../../base/pool.js";
import type { Chunks } from "../../formats/encodings.js";
import { type ByteRange, FileError, joinPath, type Storage, type StorageEntry } from "./storage.js";

/** The path that stands for standard input or standard output. */
export const STDIO = "-";

/**
 * A chunk becomes a batch. With a quarter of this, the `preload` benchmark is a twentieth slower on one thread and a
 * sixth on two. It is a little under a size of the pool's, to leave room for the line that the last chunk began.
 */
const CHUNK_BYTES = 500 * 1024;
/** Waking the thread that reads costs as much as reading a chunk. */
const CHUNKS_PER_READ = 2;

export const localStorage: Storage = {
  describe: (path) => path || ".",
  stat: entryAt,
  async list(folder) {
    const names = await readdir(folder || ".").catch(failToRead(folder));
    const entries = await Promise.all(
      names.map(async (name) => [name, await entryAt(joinPath(folder, name))] as const),
    );
    // A link that leads nowhere, or a file that has just gone, fails once it is read.
    return new Map(entries.map(([name, entry]) => [name, entry ?? { path: joinPath(folder, name), isFolder: false }]));
  },
  realPath: (folder) => realpath(folder || ".").catch(failToRead(folder)),
  async *read({ path, version }, signal, range) {
    if (version === undefined && (await stat(path).catch(failToRead(path))).isFIFO())
      return yield* await openPipe(path, signal);
    const file = await open(path).catch(failToRead(path));
    try {
      yield* chunksOf(file, range);
    } catch (error) {
      throw createFileError("read", path, error);
    } finally {
      // Not awaited, since a read of a quiet pipe would hold this up.
      file.close().catch(() => {});
    }
  },
  close: async () => {},
};

export const standardInput: Storage = {
  describe: () => "standard input",
  stat: async (path) => ({ path, isFolder: false }),
  read: () => process.stdin,
  close: async () => void process.stdin.destroy(),
};

/** Whether a path, if it is local, is of something that can be read only once. */
export function isPipe(path: string | undefined): boolean {
  try {
    const stats = path === undefined || path === STDIO ? undefined : statSync(path);
    return stats === undefined ? path === STDIO : !stats.isFile() && !stats.isDirectory();
  } catch {
    return false;
  }
}

/**
 * A named pipe, as a socket. Read as a file, one that is quiet would hold a thread, and keep the process from ending.
 * If it `outlastsWriters`, it never ends.
 */
export async function openPipe(path: string, signal: AbortSignal, { outlastsWriters = false } = {}): Promise<Chunks> {
  // Only Linux waits for a first writer before it tells a reader that there are none.
  const flags = outlastsWriters
    ? constants.O_RDWR
    : process.platform === "linux"
      ? constants.O_NONBLOCK
      : constants.O_RDONLY;
  const fd = await promisify(openDescriptor)(path, flags).catch(failToRead(path));
  return addAbortSignal(
    signal,
    new Socket({ fd, writable: false }).on("error", () => {}),
  );
}

async function entryAt(path: string): Promise<StorageEntry | undefined> {
  const stats = await stat(path || ".", { bigint: true }).catch((error: NodeJS.ErrnoException) =>
    error.code === "ENOENT" || error.code === "ENOTDIR" ? undefined : failToRead(path)(error),
  );
  if (!stats?.isFile()) return stats && { path, isFolder: stats.isDirectory() };
  const version = [stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join();
  return { path, isFolder: false, sizeBytes: Number(stats.size), version, isSeekable: true };
}

async function* chunksOf(file: FileHandle, range: ByteRange | undefined): Chunks {
  // A pipe has no positions.
  let position = range?.start;
  let leftBytes = (range?.end ?? Infinity) - (position ?? 0);
  const read = async (): Promise<Buffer[]> => {
    if (leftBytes === 0) return [];
    const length = Math.min(CHUNKS_PER_READ, Math.ceil(leftBytes / CHUNK_BYTES));
    const buffers = Array.from({ length }, (_, i) => borrow(Math.min(CHUNK_BYTES, leftBytes - i * CHUNK_BYTES)));
    const { bytesRead } = await file.readv(buffers, position);
    leftBytes -= bytesRead;
    if (position !== undefined) position += bytesRead;
    const filled = buffers.slice(0, Math.ceil(bytesRead / CHUNK_BYTES));
    for (const unused of buffers.slice(filled.length)) giveBack(unused);
    return filled.map((buffer, i) => buffer.subarray(0, bytesRead - i * CHUNK_BYTES));
  };
  for (let some = await read(); some.length > 0; ) {
    // The next are read while these are worked on. If the reader stops, nobody waits for them.
    const next = read();
    next.catch(() => {});
    yield* some;
    some = await next;
  }
}

function failToRead(path: string): (error: unknown) => Promise<never> {
  return (error) => Promise.reject(createFileError("read", path, error));
}

const REASONS: Readonly<Record<string, string>> = {
  ENOENT: "there is no such file or folder. Check the path",
  EISDIR: "it is a folder. Name a file",
  EACCES: "permission is denied",
  ENOSPC: "the disk is full",
};

export function createFileError(verb: "read" | "write", path: string, cause: unknown): FileError {
  const reason = REASONS[(cause as NodeJS.ErrnoException).code ?? ""] ?? getMessage(cause);
  return new FileError(`Cannot ${verb} ${path}: ${reason}.`, { cause });
}
