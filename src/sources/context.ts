import type { RuntimeContext } from "../base/runtime-context.js";
import type { TimeReader } from "../base/time/reader.js";
import type { ChangeOptions } from "../formats/cdc/options.js";
import type { ChangeDecoder } from "../formats/cdc/registry.js";
import type { RowNormalizer } from "../formats/rows/normalizer.js";

/** What a source is told about its table. */
export interface SourceContext {
  readonly normalizer: RowNormalizer;
  /** Whether a key may have several rows, be they versions. */
  readonly many: boolean;
  /** For a source that is a log of changes. */
  readonly decode: ChangeDecoder;
  readonly changeFormat: ChangeOptions["changeFormat"];
  /** Whether the log has an envelope around its rows, and whether the table keeps their versions. */
  readonly isCdc: boolean;
  readonly hasVersions: boolean;
  /** With versions, for the times that the log itself gives. */
  readonly commitTimes: TimeReader | undefined;
  /** The columns that steps copy with `fields`, or that the rows are sorted by. */
  readonly usedColumns: readonly string[];
  /** From a path in the config to one that can be opened. */
  readonly locate: (path: string) => string;
  /** As `runtime.warn`, with the table's name before the message. */
  readonly warn: (message: string) => void;
  readonly runtime: RuntimeContext;
}
