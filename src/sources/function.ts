import { withoutCallerContext } from "../base/async-context.js";
import { SidejoinError } from "../base/errors.js";
import { describeKind, isFields } from "../base/json.js";
import { callback } from "../base/options.js";
import type { LookupSource } from "../model/source.js";
import type { SourceContext } from "./context.js";
import { defineSource } from "./contract.js";

/**
 * A source of one's own. It gets distinct keys and returns the rows that it has, in any order, each with its key
 * columns; nulls among them are skipped. A key is a string unless `types` says otherwise, and a list if the table's
 * key is one. A throw is an outage. `signal` aborts when the request times out.
 */
export type SourceFunction<Key = string, Row extends object = object> = (
  keys: Key[],
  signal: AbortSignal,
) => readonly (Row | null | undefined)[] | PromiseLike<readonly (Row | null | undefined)[]>;

export const ownFunction = defineSource({
  options: callback<SourceFunction>(),
  traits: () => ({ supportsCaseless: true }),
  create: { lookup: (lookUp, context) => functionSource(lookUp as SourceFunction<unknown>, context) },
});

function functionSource(lookUp: SourceFunction<unknown>, { normalizer }: SourceContext): LookupSource {
  return {
    description: "its function",
    async get(keys, signal) {
      // A key that does not fit its column's type can have no row.
      const values = keys.map((key) => normalizer.keyToValue(key)).filter((value) => value !== undefined);
      const rows = rowsOf(values.length === 0 ? [] : await withoutCallerContext(() => lookUp(values, signal)));
      return { rows: normalizer.normalizeValues(rows, { locate: () => "a row from its function" }) };
    },
    close: async () => {},
  };
}

function rowsOf(given: unknown): object[] {
  if (!Array.isArray(given)) throw new SidejoinError(`it returned ${describeKind(given)}. Return an array of rows.`);
  const rows = given.filter((row) => row !== null && row !== undefined);
  const stray = rows.find((row) => !isFields(row));
  if (stray !== undefined) throw new SidejoinError(`it returned ${describeKind(stray)} as a row. A row is an object.`);
  return rows;
}
