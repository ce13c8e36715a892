// What a kind of source says of itself. CONTRIBUTING.md shows how to add one.
import type * as z from "zod";
import type { Finding } from "../base/options.js";
import type { Mode, Source } from "../model/table.js";
import type { SourceContext } from "./context.js";

export interface SourceKind<Schema extends z.ZodType = z.ZodType> {
  /** With a literal `type`, and a description for each of the others. */
  readonly options: Schema;
  abilities(options: z.output<Schema>): Abilities;
  /** Its options that are each sound, and do not fit together or with the table's key columns. */
  check?(options: z.output<Schema>, key: readonly string[]): Iterable<Finding>;
  /** It connects to nothing yet, and loads no driver. */
  create(options: z.output<Schema>, context: SourceContext, use: Mode | "write"): Source;
}

/** A table that asks for more than these is refused at the start. */
export interface Abilities {
  /** The first is the default. */
  readonly modes: readonly Mode[];
  /** Whether it is asked by requests, which may fail, and not simply read. */
  readonly isAsked: boolean;
  /** The most rows that it can hold for a key, and that can be written for one. */
  readonly holds: "one" | "many";
  readonly writes: "none" | "one" | "many";
  /** Whether in lookup mode it can find every spelling of a caseless key. */
  readonly findsCaseless?: boolean;
  /** Whether it has `invalidations`. */
  readonly tellsOfChanges?: boolean;
  /** Whether each change comes with a time, so that `version` needs no field. */
  readonly timesChanges?: boolean;
  /** Whether it reads the types `int32`, `int64` and `double`. */
  readonly readsBinaryNumbers?: boolean;
  /** Whether its rows are part of the config, so that a snapshot of them would be of no use. */
  readonly isInConfig?: boolean;
  readonly takesPushes?: boolean;
  /** Whether it is slower than one thread of ours, so that several would only ask it for the same keys. */
  readonly isBottleneck?: boolean;
}

export const LOCAL: Abilities = { modes: ["preload", "changelog"], isAsked: false, holds: "many", writes: "none" };
export const SERVICE: Abilities = { ...LOCAL, modes: ["lookup"], isAsked: true };
export const STORE: Abilities = { ...SERVICE, modes: ["lookup", "preload"], holds: "one", writes: "one" };

/** It only infers the types. */
export function defineKind<Schema extends z.ZodType>(kind: SourceKind<Schema>): SourceKind<Schema> {
  return kind;
}
