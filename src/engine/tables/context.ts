import type { LoadedConfig } from "../../config/load.js";
import type { TableSettings } from "../../config/schema.js";
import type { Frames } from "../../formats/frames.js";
import type { RowShaper } from "../../formats/rows/normalizer.js";
import type { Table } from "../../model/table.js";
import type { SourceContext } from "../../sources/context.js";
import type { Seat } from "../../threads/protocol.js";
import type { TableParts } from "./parts.js";

export interface Assembled {
  readonly table: Table;
  /** Set if it takes pushes. */
  readonly inbox?: Inbox | undefined;
}

export interface Inbox {
  readonly framesOf: RowShaper["framesOf"];
  /** All of them, or none. @throws BadRowError; SidejoinError if there is no room. */
  push(changes: Frames, locate: (change: number) => string): void;
}

/** One table's place in a config. */
export interface Site extends TableParts {
  readonly options: TableSettings;
  readonly config: LoadedConfig;
  readonly statePath: string | undefined;
  /** A digest of the options that shape its rows. */
  readonly identity: string;
  readonly seat: Seat | undefined;
}

export function inboxOf(
  { shaper, decode }: SourceContext,
  take: (changes: ReturnType<SourceContext["decode"]>) => void,
): Inbox {
  return {
    framesOf: (values) => shaper.framesOf(values),
    push: (changes, locate) => take(decode(changes, { locate })),
  };
}
