// The contract of a format in which a database's changes are captured.
import type { RecordError } from "../../base/errors.js";
import type { PlainPath } from "../../base/path.js";
import type { Op } from "../../model/row.js";
import type { ColumnType, ColumnTyping, SourceDialect } from "../rows/types.js";
import type { Recoders } from "./recoders.js";

export interface CdcFormat {
  /** Where in a record the values are that `read` takes. */
  readonly paths: readonly PlainPath[];
  /** It is given the JSON at each path, or undefined for null or none. It gives undefined for a record about no rows. */
  read(values: readonly (string | undefined)[]): CdcRecord | RecordError | undefined;
}

/** What one record says. */
export interface CdcRecord {
  readonly op: Op;
  readonly rows: readonly CdcRow[];
  /** Of the commit, in milliseconds. */
  readonly time: number | undefined;
  /** As `CommitPosition` has it. */
  readonly sequence?: number | undefined;
  /** As `ChangeDetails` has it. */
  readonly mayLackOldKey?: boolean;
  /** What is wrong with the record if its row has no key, where that says more than the usual message. */
  readonly keylessFault?: RecordError | undefined;
  /** Such as `["shop", "products"]`. */
  readonly table: readonly (string | undefined)[];
  /** For the columns whose values are not sent as a row is to have them. */
  readonly recoders: Recoders;
}

export interface CdcRow {
  /** As JSON. */
  readonly row: string;
  /** What the row of an update held before, which may be only the columns that have changed. */
  readonly old?: string | undefined;
  /** As `ChangeDetails` has them. */
  readonly unchangedColumns?: readonly string[];
}

/** What a format is told of its table. */
export interface CdcFormatContext {
  readonly spelling: SourceDialect;
  typeOf(column: string): ColumnType | undefined;
  /** The table's `types`. */
  readonly typings: ReadonlyMap<string, ColumnTyping>;
  readonly warn: (message: string) => void;
}

/** A log repeats its description of the columns in every record, so what is made of that is kept. */
export function memoizeLast<Result>(make: (json: string) => Result): (json: string) => Result {
  let last: { readonly json: string; readonly result: Result } | undefined;
  return (json) => {
    if (last?.json !== json) last = { json, result: make(json) };
    return last.result;
  };
}

/** The text of a JSON string. */
export function parseWord(json: string | undefined): string | undefined {
  return json?.startsWith('"') ? JSON.parse(json) : json;
}

/** Undefined unless it is above 0, which connectors send for a time that they do not know. */
export function parseCount(json: string | undefined): number | undefined {
  const count = Number(parseWord(json));
  return count > 0 ? count : undefined;
}
