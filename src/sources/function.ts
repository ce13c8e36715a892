import { withoutCallerContext } from "../base/async-context.js";
import { SidejoinError } from "../base/errors.js";
import { describeKind, isFields } from "../base/json.js";
import { callback } from "../base/options.js";
import type { LookupSource } from "../model/source.js";
import type { SourceContext } from "./context.js";
import { defineSource } from "./contract.js";

/**
 * A source written in code. The function receives distinct keys and returns the rows that it has, in any order, each
 * with its key columns. Null rows are skipped. A key is a string unless `types` says otherwise, and a list if the
 * table's key is a list. A thrown error counts as an outage. `signal` aborts when the request times out.
 */
export type SourceFunction<Key = string, Row extends object = object> = (
  keys: Key[],
  signal: AbortSignal,
) => readonly (Row | null | undefined)[] | PromiseLike<readonly (Row | null | undefined)[]>;

export const ownFunction = defineSource({
  options: callback<SourceFunction>(),
  traits: () => ({ supportsCaseless: true }),
  create: { lookup: (lookUp, context) => createFunctionSource(lookUp as SourceFunction<unknown>, context) },
});

function createFunctionSource(lookUp: SourceFunction<unknown>, { normalizer }: SourceContext): LookupSource {
  return {
    description: "its function",
    async get(keys, signal) {
      // A key that does not fit its column's type can have no row.
      const values = keys.map((key) => normalizer.keyToValue(key)).filter((value) => value !== undefined);
      const rows = validateRows(values.length === 0 ? [] : await withoutCallerContext(() => lookUp(values, signal)));
      return { rows: normalizer.normalizeValues(rows, { locate: () => "a row from its function" }) };
    },
    close: async () => {},
  };
}

function validateRows(returned: unknown): object[] {
  if (!Array.isArray(returned))
    throw new SidejoinError(`it returned ${describeKind(returned)}. Return an array of rows.`);
  const rows = returned.filter((row) => row !== null && row !== undefined);
  const invalid = rows.find((row) => !isFields(row));
  if (invalid !== undefined)
    throw new SidejoinError(`it returned ${describeKind(invalid)} as a row. A row is an object.`);
  return rows;
}
