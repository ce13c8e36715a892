// The contract of a kind of source. CONTRIBUTING.md shows how to add one.

import type * as z from "zod";
import type { ConfigIssue } from "../base/options.js";
import type { ResolvePath } from "../io/net/endpoint.js";
import type { ChangelogSource, InvalidationSource, LookupSource, ScanSource, WritableSource } from "../model/source.js";
import type { TableMode } from "../model/table.js";
import type { SourceContext } from "./context.js";

/** The uses that a source can have, and the contract of each use. */
export interface SourceByUse {
  readonly lookup: LookupSource;
  readonly preload: ScanSource;
  readonly changelog: ChangelogSource;
  readonly write: WritableSource;
  readonly invalidate: InvalidationSource;
}

export interface SourceKind<Schema extends z.ZodType = z.ZodType> {
  /** The schema of the options. It has a literal `type`, and a description for each other option. */
  readonly options: Schema;
  /** A factory for each use that the kind supports. A factory must not connect or load a driver. */
  readonly create: {
    readonly [Use in keyof SourceByUse]?: (options: z.output<Schema>, context: SourceContext) => SourceByUse[Use];
  };
  traits?(options: z.output<Schema>): SourceTraits;
  /** For a kind that must be opened to know its modes: returns the default mode, if it is not the usual one. */
  findDefaultMode?(options: z.output<Schema>, locate: ResolvePath): Promise<TableMode | undefined>;
  /** Finds options that are valid one by one, but conflict with each other or with the table's key columns. */
  check?(options: z.output<Schema>, key: readonly string[]): Iterable<ConfigIssue>;
}

/** Capabilities that the factories do not show. A table that needs one that is missing is refused at startup. */
export interface SourceTraits {
  /** The modes that these options allow, if those are not all that the kind has. The first is the default. */
  readonly modes?: readonly TableMode[];
  /** Whether the source is read directly, with no requests that could time out. */
  readonly isLocal?: boolean;
  /** Whether the source holds at most one row for each key. */
  readonly holdsOneRow?: boolean;
  /** Whether the rows of one key can be written one by one. */
  readonly writesMany?: boolean;
  /** Whether a written row can be given a lifetime: the source has `putIfAbsent`, and heeds `SourceContext.ttlMs`. */
  readonly supportsTtl?: boolean;
  /** Whether these options rule out writing, although the kind has it. */
  readonly isReadOnly?: boolean;
  /** Whether in lookup mode the source can find every spelling of a caseless key. */
  readonly supportsCaseless?: boolean;
  /** Whether each change comes with a time, so that `version` needs no field. */
  readonly hasChangeTimestamps?: boolean;
  /** Whether the source reads the types `int32`, `int64` and `double`. */
  readonly readsBinaryNumbers?: boolean;
  /** Whether the rows are part of the config, so that a stored snapshot of them would be of no use. */
  readonly isInConfig?: boolean;
  /** Whether the source is an index of networks, which answers as it is. Its rows are then neither typed nor stored. */
  readonly hasOwnIndex?: boolean;
  /** Whether a scan can be limited to the rows that have changed: the source heeds `SourceContext.since`. */
  readonly supportsSince?: boolean;
  /** Whether the changes come from the database's own log, and whether these options rule that out. */
  readonly followsDatabase?: boolean;
  readonly cannotFollow?: boolean;
  readonly acceptsPushes?: boolean;
  /** Whether the source is slower than one of our threads, so that more threads would only request the same keys. */
  readonly isBottleneck?: boolean;
}

/** Returns its argument, with the types inferred. */
export function defineSource<Schema extends z.ZodType>(kind: SourceKind<Schema>): SourceKind<Schema> {
  return kind;
}
