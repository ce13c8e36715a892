// Adapts a source that the user has written to the contracts of a table. No internal type reaches the user's code.

import * as z from "zod";
import { withoutCallerContext } from "../../base/async-context.js";
import { ConfigError, SidejoinError } from "../../base/errors.js";
import { describeKind, isFields } from "../../base/json.js";
import type { Rows } from "../../model/row.js";
import type { LookupSource, ScanSource } from "../../model/source.js";
import type { SourceContext } from "../context.js";
import { defineSource } from "../contract.js";

type Awaitable<Value> = Value | PromiseLike<Value>;

/**
 * A source written in code. The function receives distinct keys and returns the rows that it has, in any order, each
 * with its key columns. Null rows are skipped. A key is a string unless `types` says otherwise, and a list if the
 * table's key is a list. A thrown error counts as an outage. `signal` aborts when the request times out.
 */
export type SourceFunction<Key = string, Row extends object = object> = (
  keys: Key[],
  signal: AbortSignal,
) => Awaitable<readonly (Row | null | undefined)[]>;

/** A source written in code, with `get` for `mode: lookup`, `scan` for `mode: preload`, or both. */
export interface SourcePlugin<Key = string, Row extends object = object> {
  /** Works as a `SourceFunction` does. */
  get?(keys: Key[], signal: AbortSignal): ReturnType<SourceFunction<Key, Row>>;
  /** Returns or yields every row, singly or in arrays. A thrown error fails the load, and the old rows serve on. */
  scan?(signal: AbortSignal): Awaitable<Iterable<Row | readonly Row[]> | AsyncIterable<Row | readonly Row[]>>;
  /** Called once, when the table closes. */
  close?(): unknown;
}

/** Returns the plugin, which is opened on the first call. */
export type OpenPlugin = () => Promise<SourcePlugin<never>>;

const PAGE_ROWS = 1000;

/** Whether a value is a plugin, as opposed to the options of a source or an iterable of changes. */
export function isPlugin(value: unknown): value is SourcePlugin<never> {
  const { get, scan } = Object(value);
  return typeof value === "object" && (typeof get === "function" || typeof scan === "function");
}

export const plugin = defineSource({
  options: z
    .custom<SourcePlugin<never>>(isPlugin, {
      error: "an object with get or scan, given in code",
      params: { isTypeCheck: true },
    })
    .transform((object) => ({ type: "plugin" as const, object })),
  traits: ({ object }) => ({
    supportsCaseless: true,
    modes: [...(object.get ? ["lookup" as const] : []), ...(object.scan ? ["preload" as const] : [])],
  }),
  create: {
    lookup: ({ object }, context) => ({
      ...createPluginLookup("its plugin", async () => object, context),
      close: () => closePlugin(object),
    }),
    preload: ({ object }, context) => ({
      ...createPluginScan("its plugin", async () => object, context),
      close: () => closePlugin(object),
    }),
  },
});

export async function closePlugin(opened: SourcePlugin<never> | undefined): Promise<void> {
  await opened?.close?.();
}

export function createPluginLookup(description: string, open: OpenPlugin, { normalizer }: SourceContext): LookupSource {
  async function connect(): Promise<SourcePlugin<never>> {
    const opened = await open();
    if (opened.get === undefined) throw new ConfigError("It has no get, which lookup mode needs. Set mode: preload.");
    return opened;
  }
  return {
    description,
    connect: async () => void (await connect()),
    async get(keys, signal) {
      const opened = await connect();
      // A key that does not fit its column's type can have no row.
      const values = keys.map((key) => normalizer.keyToValue(key)).filter((value) => value !== undefined);
      const rows = values.length === 0 ? [] : await withoutCallerContext(() => opened.get!(values as never[], signal));
      if (!Array.isArray(rows)) throw new SidejoinError(`it returned ${describeKind(rows)}. Return an array of rows.`);
      return { rows: normalizer.normalizeValues(validateRows(rows), { locate: () => `a row from ${description}` }) };
    },
    close: async () => {},
  };
}

export function createPluginScan(description: string, open: OpenPlugin, { normalizer }: SourceContext): ScanSource {
  async function* scan(signal: AbortSignal): AsyncGenerator<Rows> {
    const opened = await open();
    if (opened.scan === undefined) throw new ConfigError("It has no scan, which preload mode needs. Set mode: lookup.");
    const items = await withoutCallerContext(() => opened.scan!(signal));
    if (!(Symbol.iterator in Object(items) || Symbol.asyncIterator in Object(items)))
      throw new SidejoinError(`its scan returned ${describeKind(items)}. Return or yield the rows.`);
    let [pending, rowsRead] = [[] as object[], 0];
    const takePage = (): Rows => {
      const [rows, first] = [pending, rowsRead + 1];
      [pending, rowsRead] = [[], rowsRead + rows.length];
      return normalizer.normalizeValues(rows, { locate: (row) => `row ${first + row} of ${description}` });
    };
    for await (const item of items) {
      for (const row of validateRows(Array.isArray(item) ? item : [item]))
        if (pending.push(row) === PAGE_ROWS) yield takePage();
      // An array is a page of the plugin's own, and so shows that the scan is making progress.
      if (Array.isArray(item)) yield takePage();
    }
    yield takePage();
  }
  return { description, scan, close: async () => {} };
}

function validateRows(returned: readonly unknown[]): object[] {
  const rows = returned.filter((row) => row !== null && row !== undefined);
  const invalid = rows.find((row) => !isFields(row));
  if (invalid !== undefined)
    throw new SidejoinError(`it returned ${describeKind(invalid)} as a row. A row is an object.`);
  return rows;
}
