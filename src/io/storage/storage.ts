// The contract of a file store: a local disk, a web server, S3 or HDFS.
import { RequestError, SidejoinError } from "../../base/errors.js";
import type { Chunks } from "../../formats/encodings.js";

/** A file or a folder. */
export interface StorageEntry {
  /** The path as its storage spells it, such as an S3 key. */
  readonly path: string;
  readonly isFolder: boolean;
  /** If known, a file's size, and a version string that changes whenever its content does. */
  readonly sizeBytes?: number | undefined;
  readonly version?: string | undefined;
  /** Whether a range of the file can be read without reading what comes before. */
  readonly isSeekable?: boolean;
}

/** The entries that are directly in a folder, by name. */
export type StorageListing = ReadonlyMap<string, StorageEntry>;

/** The bytes from `start` up to, but not including, `end`. Without `end`, the range runs to the end of the file. */
export interface ByteRange {
  readonly start: number;
  readonly end?: number;
}

/** A storage does only I/O: it has no timeouts and no retries. */
export interface Storage {
  /** Returns the name of a path for messages. The name contains no secret. */
  describe(path: string): string;
  /** Resolves with undefined if there is nothing at the path. */
  stat(path: string, signal: AbortSignal): Promise<StorageEntry | undefined>;
  /** Lists a folder. A web server has no folders, and so lacks this method. */
  list?(folder: string, signal: AbortSignal): Promise<StorageListing>;
  /** Resolves the symbolic links in a folder's path, if the storage has links. */
  realPath?(folder: string): Promise<string>;
  /** The caller owns the chunks. */
  read(file: StorageEntry, signal: AbortSignal, range?: ByteRange): Chunks;
  close(): Promise<void>;
}

/** A storage on a network, whose errors are not safe to show until `withRedactedErrors` wraps it. */
export interface RemoteStorage extends Storage {
  /** The values to redact from every message. */
  readonly secrets: readonly string[];
}

/** An I/O error, which has nothing to do with the content of the file. The message already names the file. */
export class FileError extends SidejoinError {}

export function createReadError(name: string, reason: string): SidejoinError {
  return new SidejoinError(`Cannot read ${name}: ${reason}.`);
}

export function createChangedError(): RequestError {
  return new RequestError("it changed while it was being read");
}

export function joinPath(folder: string, name: string): string {
  return folder === "" || folder.endsWith("/") ? folder + name : `${folder}/${name}`;
}

/** Returns the value of an HTTP `Range` header, whose end is inclusive. */
export function formatRangeHeader({ start, end }: ByteRange): string {
  return `bytes=${start}-${end === undefined ? "" : end - 1}`;
}
