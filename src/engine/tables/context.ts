import type { RuntimeContext } from "../../base/runtime-context.js";
import type { PartitionWatermark } from "../../base/time/watermark.js";
import type { Frames } from "../../formats/frames.js";
import type { RowNormalizer } from "../../formats/rows/normalizer.js";
import type { Rows } from "../../model/row.js";
import type { Table, TableReader } from "../../model/table.js";
import type { SourceContext } from "../../sources/context.js";
import type { PublishedSnapshot } from "../../tables/preloaded/loader.js";
import type { TablePlan } from "../plan.js";

export interface BuiltTable {
  readonly table: Table;
  /** Set if the table accepts pushes. */
  readonly pushHandle?: PushHandle | undefined;
}

export interface PushHandle {
  readonly toFrames: RowNormalizer["toFrames"];
  /** Applies all the changes, or none. @throws BadRowError, or SidejoinError if there is no room. */
  push(changes: Frames, locate: (change: number) => string): void;
}

export interface TableBuildContext {
  readonly runtime: RuntimeContext;
  /** The watermarks of the inputs that read the table as of event time. The set changes as inputs come and go. */
  readonly inputs: ReadonlySet<PartitionWatermark>;
  readonly sharing: TableSharing | undefined;
}

/** How an engine shares its tables with the engines of other threads. threads/ implements this. */
export interface TableSharing {
  /** Returns this thread's part of a table's `requests.concurrency`. */
  limitConcurrency(table: TablePlan): number;
  /** Returns a table that another thread holds. */
  findBorrowed?(table: TablePlan): TableReader | undefined;
  /** Returns a function that hands each snapshot of a preloaded table to the other threads. */
  findPublisher?(table: TablePlan): ((snapshot: PublishedSnapshot) => Promise<void>) | undefined;
}

export function createPushHandle({ normalizer, decode }: SourceContext, apply: (changes: Rows) => void): PushHandle {
  return {
    toFrames: (values) => normalizer.toFrames(values),
    push: (changes, locate) => apply(decode(changes, { locate })),
  };
}
