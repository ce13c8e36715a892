// Local files, and standard input.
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
 * A chunk becomes a batch. With a quarter of this size, the `preload` benchmark is 5% slower on one thread and 17% on
 * two. The size is a little under a buffer pool size, to leave room for the line that the last chunk began.
 */
const CHUNK_BYTES = 500 * 1024;
/** Waking the I/O thread costs as much as reading a chunk, so each read takes several. */
const CHUNKS_PER_READ = 2;

export const localStorage: Storage = {
  describe: (path) => path || ".",
  stat: statEntry,
  async list(folder) {
    const names = await readdir(folder || ".").catch(failToRead(folder));
    const paths = names.map((name) => joinPath(folder, name));
    const entries = await Promise.all(paths.map(statEntry));
    // A dangling link, or a file that has just been deleted, is listed, and fails once it is read.
    return new Map(names.map((name, i) => [name, entries[i] ?? { path: paths[i]!, isFolder: false }]));
  },
  realPath: (folder) => realpath(folder || ".").catch(failToRead(folder)),
  async *read({ path, version }, signal, range) {
    if (version === undefined && (await stat(path).catch(failToRead(path))).isFIFO())
      return yield* await openPipe(path, signal);
    const file = await open(path).catch(failToRead(path));
    try {
      yield* readChunks(file, range);
    } catch (error) {
      throw createFileError("read", path, error);
    } finally {
      // The close is not awaited, since a pending read of an idle pipe would block it.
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

/** Returns whether a local path can be read only once, like a pipe. Undefined stands for a remote path. */
export function isPipe(path: string | undefined): boolean {
  if (path === undefined || path === STDIO) return path === STDIO;
  try {
    const stats = statSync(path);
    return !stats.isFile() && !stats.isDirectory();
  } catch {
    return false;
  }
}

/**
 * Opens a named pipe as a socket. Read as a file, an idle pipe would block a thread and keep the process from exiting.
 * With `staysOpen`, the stream does not end when the writers close the pipe.
 */
export async function openPipe(path: string, signal: AbortSignal, { staysOpen = false } = {}): Promise<Chunks> {
  // Only Linux waits for a first writer before it reports the end of the stream to a non-blocking reader.
  const readFlags = process.platform === "linux" ? constants.O_NONBLOCK : constants.O_RDONLY;
  const fd = await promisify(openDescriptor)(path, staysOpen ? constants.O_RDWR : readFlags).catch(failToRead(path));
  const socket = new Socket({ fd, writable: false }).on("error", () => {});
  return addAbortSignal(signal, socket);
}

async function statEntry(path: string): Promise<StorageEntry | undefined> {
  const stats = await stat(path || ".", { bigint: true }).catch((error: NodeJS.ErrnoException) =>
    error.code === "ENOENT" || error.code === "ENOTDIR" ? undefined : failToRead(path)(error),
  );
  if (!stats?.isFile()) return stats && { path, isFolder: stats.isDirectory() };
  const version = [stats.ino, stats.size, stats.mtimeNs, stats.ctimeNs].join();
  return { path, isFolder: false, sizeBytes: Number(stats.size), version, isSeekable: true };
}

async function* readChunks(file: FileHandle, range: ByteRange | undefined): Chunks {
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
    // Read ahead while these chunks are processed. If the consumer stops, nobody awaits that read.
    const next = read();
    next.catch(() => {});
    yield* some;
    some = await next;
  }
}

/** Returns a `catch` handler that rejects with a `FileError`. */
export function failToRead(path: string): (error: unknown) => Promise<never> {
  return (error) => Promise.reject(createFileError("read", path, error));
}

export function failToWrite(path: string): (error: unknown) => Promise<never> {
  return (error) => Promise.reject(createFileError("write", path, error));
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
