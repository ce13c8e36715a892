// What a kind of source says of itself. CONTRIBUTING.md shows how to add one.
import type * as z from "zod";
import type { ConfigIssue } from "../base/options.js";
import type { Source, TableMode } from "../model/table.js";
import type { SourceContext } from "./context.js";

export interface SourceKind<Schema extends z.ZodType = z.ZodType> {
  /** With a literal `type`, and a description for each of the others. */
  readonly options: Schema;
  capabilities(options: z.output<Schema>): SourceCapabilities;
  /** Its options that are each sound, and do not fit together or with the table's key columns. */
  check?(options: z.output<Schema>, key: readonly string[]): Iterable<ConfigIssue>;
  /** It connects to nothing yet, and loads no driver. */
  create(options: z.output<Schema>, context: SourceContext, use: TableMode | "write"): Source;
}

/** A table that asks for more than these is refused at the start. */
export interface SourceCapabilities {
  /** The first is the default. */
  readonly modes: readonly TableMode[];
  /** Whether it is asked by requests, which may fail, and not simply read. */
  readonly isRemote: boolean;
  /** The most rows that it can hold for a key, and that can be written for one. */
  readonly holds: "one" | "many";
  readonly writes: "none" | "one" | "many";
  /** Whether in lookup mode it can find every spelling of a caseless key. */
  readonly supportsCaseless?: boolean;
  /** Whether it has `invalidations`. */
  readonly supportsInvalidation?: boolean;
  /** Whether each change comes with a time, so that `version` needs no field. */
  readonly hasChangeTimestamps?: boolean;
  /** Whether it reads the types `int32`, `int64` and `double`. */
  readonly readsBinaryNumbers?: boolean;
  /** Whether its rows are part of the config, so that a snapshot of them would be of no use. */
  readonly isInConfig?: boolean;
  readonly acceptsPushes?: boolean;
  /** Whether it is slower than one thread of ours, so that several would only ask it for the same keys. */
  readonly isBottleneck?: boolean;
}

export const LOCAL: SourceCapabilities = {
  modes: ["preload", "changelog"],
  isRemote: false,
  holds: "many",
  writes: "none",
};
export const SERVICE: SourceCapabilities = { ...LOCAL, modes: ["lookup"], isRemote: true };
export const STORE: SourceCapabilities = { ...SERVICE, modes: ["lookup", "preload"], holds: "one", writes: "one" };

/** It only infers the types. */
export function defineSource<Schema extends z.ZodType>(kind: SourceKind<Schema>): SourceKind<Schema> {
  return kind;
}
