import { type ByteString, byteStringAt } from "../../base/bytes.js";
import { SidejoinError } from "../../base/errors.js";
import { LoadFailure } from "../../cache/load.js";
import { SHARED_ROW_BYTES } from "../../model/answers.js";
import { formatKey, type Key } from "../../model/key.js";
import { type HeldRow, Row, type Rows } from "../../model/row.js";
import type { LookupResult } from "../../model/source.js";
import { HAS_KEY } from "../../model/status.js";
import type { RowRules, TableSpec } from "../row-rules.js";

/** The positions of one key's rows in a result, or why the key has no answer. */
export type RowMatch = readonly number[] | LoadFailure;

/**
 * Gives each key that was asked for the rows that have that key, whatever the source took for a match.
 * @throws Error for a row whose key cannot be told, since some key's miss would then be false.
 */
export function matchRows(keys: readonly Key[], reply: LookupResult, spec: TableSpec, rules: RowRules): RowMatch[] {
  const { rows, askedAs } = reply;
  const positionOf = finderOf(keys);
  const found = new Array<number[] | undefined>(keys.length);
  const refused = new Map(reply.refused);

  for (let row = 0; row < rows.keys.count; row++) {
    const own = rows.keys.statuses[row] === HAS_KEY ? rows.keys.keyAt(row) : undefined;
    const asked = askedAs?.[row] ?? own;
    if (rows.faults.size > 0 && rows.faults.has(row)) {
      const problem = rules.onBadRow(rows.locate(row), rows.faults.get(row)!);
      if (problem !== undefined && asked === undefined) throw new SidejoinError(problem);
      if (problem !== undefined) refused.set(asked!, rules.refusal(problem));
      continue;
    }
    if (asked === undefined) {
      throw new SidejoinError(
        `a row has no ${spec.keyShape.columns.join(" or no ")}. Each row must hold its key columns.`,
      );
    }
    const position = asked === own ? positionOf(asked) : undefined;
    if (position === undefined) {
      // To be sure of every caseless match, a source asks for more than that.
      if (!spec.keyShape.isCaseless) rules.warnOnce("unmatched", unmatched(askedAs ? rows.locate(row) : "a row", own));
      continue;
    }
    if (found[position] === undefined) found[position] = [row];
    else found[position].push(row);
  }

  const isBounded = spec.many || spec.version !== undefined;
  return keys.map((key, position) => {
    const own = found[position] ?? NONE;
    const fault =
      (refused.size > 0 ? refused.get(key) : undefined) ?? (isBounded ? rules.checkCount(key, own.length) : undefined);
    return fault === undefined ? own : new LoadFailure(fault);
  });
}

const NONE: readonly number[] = [];

export function textAt({ bytes, spans }: Rows, row: number): ByteString {
  return byteStringAt(bytes, spans[row * 2]!, spans[row * 2 + 1]!);
}

/** A batch finds a large row's repeats with a Map, which would have to compare a bare text. */
export function heldRowAt(rows: Rows, row: number): HeldRow {
  const json = textAt(rows, row);
  return json.length < SHARED_ROW_BYTES ? json : new Row(json);
}

function unmatched(place: string, key: Key | undefined): string {
  const has = key === undefined ? "a null key" : `the key ${formatKey(key)}`;
  const fix = "If letter case and surrounding spaces should not count, set match: caseless.";
  return `${place} has ${has}, which is not what was asked for, and so matches nothing. ${fix}`;
}

/** Finds keys in a list. Rows mostly come in the order in which they were asked for, and then need no index. */
function finderOf(keys: readonly Key[]): (key: Key) => number | undefined {
  let next = 0;
  let index: Map<Key, number> | undefined;
  return (key) => {
    while (next < keys.length && keys[next] !== key) next++;
    if (next < keys.length) return next;
    index ??= new Map(keys.map((asked, position) => [asked, position]));
    return index.get(key);
  };
}
