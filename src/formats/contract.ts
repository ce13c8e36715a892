// The contract of a file format. Every format is read into frames of JSON, and written from NDJSON, so the rest of
// sidejoin knows no other. CONTRIBUTING.md shows how to add one.

import type { RuntimeContext } from "../base/runtime-context.js";
import type { Output } from "../model/io.js";
import type { ColumnPlan } from "./csv/columns.js";
import type { CsvStyle } from "./csv/writer.js";
import type { CsvReadOptions } from "./detect.js";
import type { Chunks } from "./encodings.js";
import type { Framer, Frames } from "./frames.js";
import type { ColumnType } from "./rows/types.js";

export interface FileFormat {
  /** In lower case, without the dot. */
  readonly extensions: readonly string[];
  /** For a text format. `isDeclared` says that the config names the format, so that it is no guess from the file's name. */
  createFramer?(maxBytes: number, hints: { readonly isDeclared: boolean; readonly csv: CsvReadOptions }): Framer;
  /** For a binary format, which is read at any position. The name is the one that signatures.ts and messages use. */
  readonly binary?: { readonly name: string; openReader(runtime: RuntimeContext): Promise<BinaryReader> };
  /** For a format that can be written: returns an output that takes NDJSON. */
  createWriter?(target: FormatTarget): Promise<Output>;
}

/** Reads files one after the other. It must be closed. */
export interface BinaryReader {
  frames(file: SeekableFile, columns: ColumnProjection, signal: AbortSignal): AsyncIterable<Frames>;
  close(): Promise<void>;
}

/** A file of which any part can be read. */
export interface SeekableFile {
  readonly sizeBytes: number;
  read(start: number, end: number): AsyncIterable<Uint8Array> | Iterable<Uint8Array>;
}

/** Which columns of a binary file are wanted, and how. */
export interface ColumnProjection {
  /** The columns that must be there, and others that the config names. Each takes the config's spelling. */
  readonly keyColumns: readonly string[];
  readonly otherColumns: readonly string[];
  /** Whether columns that are not named are read too. */
  readonly keepsAll: boolean;
  /** What the table's `types` says of them, which decides how binary is read. */
  readonly types: ReadonlyMap<string, ColumnType | undefined>;
  /** Where a timestamp without a zone was written. */
  readonly zone: string | undefined;
}

/** Where a writer's bytes go. */
export interface FormatTarget {
  readonly output: Output;
  /** For a flat format: works out the columns and their spelling, which may take a request to a source. */
  findStyle(): Promise<CsvOutputStyle>;
  /** Set for a regular file. Once `output` is closed, this replaces the file's content with what `edit` writes. */
  readonly rewrite: ((edit: (old: Chunks, output: Output) => Promise<void>) => Promise<void>) | undefined;
}

/** All that is known of a CSV before its first row. */
export interface CsvOutputStyle extends CsvStyle, ColumnPlan {
  /** The encoding, if it is to start with a byte order mark. */
  readonly bomEncoding: string | undefined;
  /** The fields that make the header if no event ever comes. */
  readonly expected: readonly string[];
  readonly warn?: (message: string) => void;
}
