import type { LoadedConfig } from "../../config/load.js";
import type { TableSettings } from "../../config/schema.js";
import type { Frames } from "../../formats/frames.js";
import type { RowNormalizer } from "../../formats/rows/normalizer.js";
import type { Table } from "../../model/table.js";
import type { SourceContext } from "../../sources/context.js";
import type { WorkerContext } from "../../threads/protocol.js";
import type { TableParts } from "./parts.js";

export interface BuiltTable {
  readonly table: Table;
  /** Set if it takes pushes. */
  readonly pushHandle?: PushHandle | undefined;
}

export interface PushHandle {
  readonly framesOf: RowNormalizer["framesOf"];
  /** All of them, or none. @throws BadRowError; SidejoinError if there is no room. */
  push(changes: Frames, locate: (change: number) => string): void;
}

/** One table's place in a config. */
export interface TableBuildContext extends TableParts {
  readonly options: TableSettings;
  readonly config: LoadedConfig;
  readonly statePath: string | undefined;
  /** A digest of the options that shape its rows. */
  readonly identity: string;
  readonly workerContext: WorkerContext | undefined;
}

export function inboxOf(
  { normalizer, decode }: SourceContext,
  take: (changes: ReturnType<SourceContext["decode"]>) => void,
): PushHandle {
  return {
    framesOf: (values) => normalizer.framesOf(values),
    push: (changes, locate) => take(decode(changes, { locate })),
  };
}
