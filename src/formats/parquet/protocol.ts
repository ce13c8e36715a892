// What the thread that reads Parquet and its owner say to each other.
import type { ColumnType } from "../rows/types.js";

/** What is wanted of a file. */
export interface ParquetOptions {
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

/** Rows as JSON objects. The text is the receiver's. */
export interface ParquetPage {
  readonly text: Uint8Array;
  readonly spans: Uint32Array;
}

export type ToThread =
  | { readonly kind: "open"; readonly sizeBytes: number; readonly options: ParquetOptions }
  | { readonly kind: "next" }
  | { readonly kind: "bytes"; readonly id: number; readonly bytes: ArrayBuffer };

export type FromThread =
  | { readonly kind: "read"; readonly id: number; readonly start: number; readonly end: number }
  | { readonly kind: "page"; readonly page: ParquetPage }
  | { readonly kind: "end" }
  | { readonly kind: "failure"; readonly isConfigError: boolean; readonly message: string };

export const GROUP_TOO_LARGE =
  'A row group does not fit Node\'s heap. Keep fewer "columns", write smaller row groups, or raise --max-old-space-size.';
