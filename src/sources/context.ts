import type { RuntimeContext } from "../base/runtime-context.js";
import type { TimeReader } from "../base/time/reader.js";
import type { ChangeOptions } from "../formats/cdc/options.js";
import type { ChangeDecoder } from "../formats/cdc/registry.js";
import type { RowNormalizer } from "../formats/rows/normalizer.js";

/** The settings and services that a source gets from its table. */
export interface SourceContext {
  readonly normalizer: RowNormalizer;
  /** Whether a key may have several rows. Versions count as several rows. */
  readonly many: boolean;
  /** Decodes the records of a source that is a change log. */
  readonly decode: ChangeDecoder;
  readonly changeFormat: ChangeOptions["changeFormat"];
  /** Whether the log wraps its rows in a CDC envelope, and whether the table keeps their versions. */
  readonly isCdc: boolean;
  readonly hasVersions: boolean;
  /** Reads the timestamps that the log itself provides. Only a table with versions has this reader. */
  readonly commitTimes: TimeReader | undefined;
  /** The columns that steps copy with `fields`, or that the rows are sorted by. */
  readonly usedColumns: readonly string[];
  /** The options of `reload.since`. The overlap is in milliseconds or, for a plain number, in the column's own unit. */
  readonly since?: { readonly column: string; readonly overlap: number } | undefined;
  /** The table's identity, if it is on disk, so that its position in a log outlives the process. */
  readonly storedAs?: string | undefined;
  /** How long the rows that are written live. By default they never expire. */
  readonly ttlMs?: number | undefined;
  /** Resolves a path in the config to one that can be opened. */
  readonly locate: (path: string) => string;
  /** Calls `runtime.warn`, with the table's name before the message. */
  readonly warn: (message: string) => void;
  readonly runtime: RuntimeContext;
}
