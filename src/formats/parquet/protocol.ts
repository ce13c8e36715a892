// The messages between the Parquet thread and the `ParquetReader` that owns it.
import type { ColumnProjection } from "../contract.js";

/** Rows as JSON objects. The receiver owns the text. */
export interface ParquetPage {
  readonly text: Uint8Array;
  readonly spans: Uint32Array;
}

export type ToThread =
  | { readonly kind: "open"; readonly sizeBytes: number; readonly options: ColumnProjection }
  | { readonly kind: "next" }
  | { readonly kind: "bytes"; readonly id: number; readonly bytes: ArrayBuffer };

export type FromThread =
  | { readonly kind: "read"; readonly id: number; readonly start: number; readonly end: number }
  | { readonly kind: "page"; readonly page: ParquetPage }
  | { readonly kind: "end" }
  | { readonly kind: "failure"; readonly isConfigError: boolean; readonly message: string };

export const GROUP_TOO_LARGE =
  'A row group does not fit Node\'s heap. Keep fewer "columns", write smaller row groups, or raise --max-old-space-size.';
