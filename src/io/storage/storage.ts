// The contract of a place that keeps files: a disk, a web server, S3 or HDFS.
import { RequestError, SidejoinError } from "../../base/errors.js";
import type { Chunks } from "../../formats/encodings.js";

/** A file or a folder. */
export interface StorageEntry {
  /** In its storage's own terms. */
  readonly path: string;
  readonly isFolder: boolean;
  /** Where they are known: a file's size, and a text that changes whenever its content does. */
  readonly sizeBytes?: number | undefined;
  readonly version?: string | undefined;
  /** Whether a range of it can be read without reading what comes before. */
  readonly isSeekable?: boolean;
}

/** From `start` up to `end`, or to the file's end. */
export interface ByteRange {
  readonly start: number;
  readonly end?: number;
}

/** I/O only: it neither waits nor retries. */
export interface Storage {
  /** What messages call a path. It holds no secret. */
  describe(path: string): string;
  /** Undefined if there is nothing at the path. */
  stat(path: string, signal: AbortSignal): Promise<StorageEntry | undefined>;
  /** What is directly in a folder, by name. A web server has no folders. */
  list?(folder: string, signal: AbortSignal): Promise<ReadonlyMap<string, StorageEntry>>;
  /** A folder's path without links, where the storage has any. */
  realPath?(folder: string): Promise<string>;
  /** The caller owns the chunks. */
  read(file: StorageEntry, signal: AbortSignal, range?: ByteRange): Chunks;
  close(): Promise<void>;
}

/** A storage on a network, before `guarded` has made it safe to use. */
export interface RemoteStorage extends Storage {
  /** What no message may show. */
  readonly secrets: readonly string[];
}

/** A file cannot be read or written, whatever it holds. The message names it. */
export class FileError extends SidejoinError {}

export function createChangedError(): RequestError {
  return new RequestError("it changed while it was being read");
}

/** A name within a folder. */
export function joinPath(folder: string, name: string): string {
  return folder === "" || folder.endsWith("/") ? folder + name : `${folder}/${name}`;
}

/** The value of HTTP's `ByteRange`, which names its last byte. */
export function formatRangeHeader({ start, end }: ByteRange): string {
  return `bytes=${start}-${end === undefined ? "" : end - 1}`;
}
