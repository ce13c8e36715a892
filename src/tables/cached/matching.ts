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
 * Groups a result's rows by requested key, comparing the keys exactly, however loosely the source matched them.
 * @throws SidejoinError for a row whose key is unknown, since some key would then be wrongly reported as missing.
 */
export function matchRows(keys: readonly Key[], result: LookupResult, spec: TableSpec, rules: RowRules): RowMatch[] {
  const { rows, requestedKeys } = result;
  const findPosition = createKeyFinder(keys);
  const found = new Array<number[] | undefined>(keys.length);
  const refused = new Map(result.refused);

  for (let row = 0; row < rows.keys.count; row++) {
    const own = rows.keys.statuses[row] === HAS_KEY ? rows.keys.keyAt(row) : undefined;
    const requested = requestedKeys?.[row] ?? own;
    if (rows.faults.size > 0 && rows.faults.has(row)) {
      const problem = rules.onBadRow(rows.locate(row), rows.faults.get(row)!);
      if (problem !== undefined && requested === undefined) throw new SidejoinError(problem);
      if (problem !== undefined) refused.set(requested!, rules.createLookupError(problem));
      continue;
    }
    if (requested === undefined) {
      const columns = spec.keyShape.columns.join(" or no ");
      throw new SidejoinError(`a row has no ${columns}. Each row must hold its key columns.`);
    }
    const position = requested === own ? findPosition(requested) : undefined;
    if (position === undefined) {
      // A caseless query returns extra rows on purpose, to be sure of finding every match.
      if (spec.keyShape.match !== "caseless")
        rules.warnOnce("unmatched", formatUnmatchedWarning(requestedKeys ? rows.locate(row) : "a row", own));
      continue;
    }
    if (found[position] === undefined) found[position] = [row];
    else found[position].push(row);
  }

  const isBounded = spec.many || spec.version !== undefined;
  return keys.map((key, position) => {
    const own = found[position] ?? NONE;
    const keyError = refused.size > 0 ? refused.get(key) : undefined;
    const fault = keyError ?? (isBounded ? rules.checkCount(key, own.length) : undefined);
    return fault === undefined ? own : new LoadFailure(fault);
  });
}

const NONE: readonly number[] = [];

export function textAt({ bytes, spans }: Rows, row: number): ByteString {
  return byteStringAt(bytes, spans[row * 2]!, spans[row * 2 + 1]!);
}

/** Wraps a large row in an object, since a batch deduplicates those with a Map, which would compare whole strings. */
export function heldRowAt(rows: Rows, row: number): HeldRow {
  const json = textAt(rows, row);
  return json.length < SHARED_ROW_BYTES ? json : new Row(json);
}

function formatUnmatchedWarning(location: string, key: Key | undefined): string {
  const has = key === undefined ? "a null key" : `the key ${formatKey(key)}`;
  const fix = "If letter case and surrounding spaces should not count, set match: caseless.";
  return `${location} has ${has}, which is not what was asked for, and so matches nothing. ${fix}`;
}

/** Creates a function that finds a key's position. Rows mostly come in request order, and then need no index. */
function createKeyFinder(keys: readonly Key[]): (key: Key) => number | undefined {
  let next = 0;
  let index: Map<Key, number> | undefined;
  return (key) => {
    while (next < keys.length && keys[next] !== key) next++;
    if (next < keys.length) return next;
    index ??= new Map(keys.map((requested, position) => [requested, position]));
    return index.get(key);
  };
}
