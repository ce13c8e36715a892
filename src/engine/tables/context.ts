import type { RuntimeContext } from "../../base/runtime-context.js";
import type { PartitionWatermark } from "../../base/time/watermark.js";
import type { Frames } from "../../formats/frames.js";
import type { RowNormalizer } from "../../formats/rows/normalizer.js";
import type { Rows } from "../../model/row.js";
import type { Table, TableMode, TableReader } from "../../model/table.js";
import type { SourceContext } from "../../sources/context.js";
import { createSource } from "../../sources/registry.js";
import type { PublishedSnapshot } from "../../tables/preloaded/loader.js";
import type { TablePlan } from "../plan.js";
import type { TableParts } from "./assembly.js";
import { assembleTable } from "./assembly.js";
import type { TableSources } from "./credentials.js";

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
  /** The table's id in its registry. */
  readonly id: string;
  readonly sources: TableSources;
  /** Whether the table may write under `state.path`. */
  readonly ownsState: () => boolean;
}

/** Assembles a table whose source can be replaced by one with other credentials. */
export function assembleReplaceable<Mode extends TableMode>(
  plan: TablePlan,
  mode: Mode,
  { runtime, sources }: TableBuildContext,
): TableParts<Mode> {
  const parts = assembleTable(plan, mode, runtime);
  const source = sources.add(parts.source, ({ options }) => createSource(options.source, parts.context, mode));
  return { ...parts, source };
}

/** How an engine shares its tables with the engines of other threads. threads/ implements this. */
export interface TableSharing {
  /** This thread's number. The main thread's is 0. */
  readonly thread: number;
  /** Returns this thread's part of a table's `requests.concurrency`. */
  limitConcurrency(table: TablePlan): number;
  /** Returns a table that another thread holds. */
  findBorrowed?(table: TablePlan, id: string, runtime: RuntimeContext): TableReader | undefined;
  /** Returns a function that hands each snapshot of a preloaded table to the other threads. */
  findPublisher?(table: TablePlan, id: string): ((snapshot: PublishedSnapshot) => Promise<void>) | undefined;
}

export function createPushHandle({ normalizer, decode }: SourceContext, apply: (changes: Rows) => void): PushHandle {
  return {
    toFrames: (values) => normalizer.toFrames(values),
    push: (changes, locate) => apply(decode(changes, { locate })),
  };
}
