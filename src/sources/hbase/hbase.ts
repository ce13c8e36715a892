import { isUtf8 } from "node:buffer";
import * as z from "zod";
import { sleep } from "../../base/clock.js";
import { ConfigError, RecordError } from "../../base/errors.js";
import { name } from "../../base/options.js";
import { quote, suggest } from "../../base/wording.js";
import { type JsonMember, parseCells } from "../../formats/json/text.js";
import { parseEndpoint } from "../../io/net/endpoint.js";
import { HttpClient } from "../../io/net/http-client.js";
import { urlOption } from "../../io/net/options.js";
import type { RowWrite, StoreSource } from "../../model/source.js";
import type { SourceContext } from "../context.js";
import { defineSource } from "../contract.js";
import { checkTemplate, createBareTemplate, KeyCodec, templateOption } from "../key-template.js";
import { checkHttps, networkOptions } from "../options.js";
import { withRedaction } from "../redacting.js";
import { ResultBuilder } from "../result-builder.js";
import { decodeCell, encodeCell } from "./cells.js";
import { Gateway, type HbaseRow } from "./gateway.js";

const hbaseOptions = z.strictObject({
  type: z.literal("hbase"),
  url: urlOption("https?", "http://localhost:8080").describe("The REST gateway, such as `http://localhost:8080`."),
  table: name.describe("The table, perhaps as `namespace:name`."),
  keyTemplate: templateOption
    .optional()
    .describe("A row's key, such as `{tenant}:{id}`. Default the key column alone."),
  family: name
    .optional()
    .describe("A family whose columns are named by their qualifier alone, not as `family:qualifier`."),
  ...networkOptions,
});

/** A delete also hides a cell that is put later within the same millisecond, so the next write waits this long. */
const DELETE_MARKER_MS = 2;

/** A row to write, and its null columns. HBase can store null only as the absence of a cell. */
interface HbaseMutation extends HbaseRow {
  readonly nulls: readonly string[];
}

export const hbase = defineSource({
  options: hbaseOptions,
  traits: () => ({ holdsOneRow: true, readsBinaryNumbers: true }),
  *check({ keyTemplate, url, tls }, key) {
    const example = key.map((column) => `{${column}}`).join(":");
    if (keyTemplate !== undefined) yield* checkTemplate("keyTemplate", keyTemplate, key);
    else if (key.length > 1) yield ["keyTemplate", `is needed for a key of several columns, as in ${example}.`];
    yield* checkHttps({ url, tls });
  },
  create: { lookup: createHbaseSource, preload: createHbaseSource, write: createHbaseSource },
});

function createHbaseSource(options: z.output<typeof hbaseOptions>, context: SourceContext): StoreSource {
  const { normalizer } = context;
  const keyColumns = normalizer.keyShape.columns;
  const endpoint = parseEndpoint(options.url, options, context);
  const client = new HttpClient(endpoint);
  const gateway = new Gateway(client, endpoint.url.pathname, options.table);
  const keyCodec = new KeyCodec(options.keyTemplate ?? createBareTemplate(keyColumns[0]!), keyColumns);
  const familyPrefix = options.family === undefined ? undefined : `${options.family}:`;
  const toLabel = (column: string): string =>
    familyPrefix && column.startsWith(familyPrefix) ? column.slice(familyPrefix.length) : column;
  const toColumn = (label: string): string => (label.includes(":") ? label : (familyPrefix ?? "") + label);
  const createBuilder = () =>
    new ResultBuilder(context, (key) => `the row ${quote(keyCodec.encodeKey(key) as string)}`);
  let families: readonly string[] | undefined;

  function findColumnProblem(label: string): string | undefined {
    const [family, qualifier] = toColumn(label).split(":");
    if (qualifier === undefined)
      return `The column ${quote(label)} has no family. Write family:${label}, or set the source's "family".`;
    if (families!.includes(family!)) return undefined;
    return `There is no family ${quote(family!)}. ${suggest(family!, families!)}`;
  }

  async function connect(signal: AbortSignal): Promise<void> {
    families = await gateway.families(signal);
    const labels = normalizer.listRequiredColumns(context.usedColumns).filter((label) => !keyColumns.includes(label));
    const checked = familyPrefix ? [familyPrefix, ...labels] : labels;
    const problems = new Set(checked.flatMap((label) => findColumnProblem(label) ?? []));
    if (problems.size > 0) throw new ConfigError(...problems);
  }

  function addRows(rows: readonly HbaseRow[], result: ResultBuilder): ResultBuilder {
    const wanted = normalizer.keepsAll ? undefined : normalizer.listRequiredColumns([]);
    for (const row of rows) {
      const key = isUtf8(row.key) ? keyCodec.decodeKey(row.key.toString()) : undefined;
      if (key === undefined) continue;
      const members = row.cells
        .map(([column, bytes]) => [toLabel(column), bytes] as const)
        .filter(([label]) => wanted?.some((name) => name === label || name.startsWith(`${label}.`)) ?? true)
        .map(([label, bytes]) => [label, decodeCell(label, bytes, normalizer.typeOf(label))] as const);
      const fault = members.find(([, json]) => json instanceof RecordError)?.[1];
      if (fault !== undefined) result.addBad(fault, key);
      else result.addMembers(members as JsonMember[], key);
    }
    return result;
  }

  function createMutation({ key, json }: RowWrite): HbaseMutation | RecordError {
    const rowKey = keyCodec.encodeKey(key);
    if (rowKey instanceof RecordError) return rowKey;
    const mutation = { key: Buffer.from(rowKey), cells: [] as HbaseRow["cells"], nulls: [] as string[] };
    for (const [label, text] of parseCells(json)) {
      if (keyColumns.includes(label)) continue;
      const problem = findColumnProblem(label);
      if (problem !== undefined) return new RecordError("output-failed", problem);
      const bytes = text === null ? null : encodeCell(label, text, normalizer.typeOf(label));
      if (bytes instanceof RecordError) return bytes;
      if (bytes === null) mutation.nulls.push(toColumn(label));
      else mutation.cells.push([toColumn(label), bytes]);
    }
    if (rowKey !== "" && mutation.cells.length > 0) return mutation;
    const problem = "In HBase a row needs a key that is not empty, and a value that is not null.";
    return new RecordError("output-failed", problem);
  }

  /** Deletes the cells of null columns. Each deletion is a request, so only the cells that exist are deleted. */
  async function clearNulls(mutations: readonly HbaseMutation[], signal: AbortSignal): Promise<void> {
    const withNulls = mutations.filter(({ nulls }) => nulls.length > 0);
    const nulls = new Map(withNulls.map(({ key, nulls }) => [String(key), nulls]));
    const rows = await gateway.get([...nulls.keys()], signal);
    const present = rows.flatMap(({ key, cells }) =>
      cells.flatMap(([column]) => (nulls.get(String(key))?.includes(column) ? { key: String(key), column } : [])),
    );
    await deleteAll(present, signal);
  }

  async function deleteAll(targets: readonly { key: string; column?: string }[], signal: AbortSignal): Promise<void> {
    for (const { key, column } of targets) await gateway.delete(key, column, signal);
    if (targets.length > 0) await sleep(context.runtime.clock, DELETE_MARKER_MS, signal);
  }

  const source: StoreSource = {
    description: `HBase at ${endpoint.address}`,
    connect,
    async get(keys, signal) {
      const result = createBuilder();
      return addRows(await gateway.get(result.encodeKeys(keys, keyCodec.encodeKey).names, signal), result).toResult();
    },
    async *scan(signal) {
      await connect(signal);
      for await (const rows of gateway.scanAll(keyCodec.prefix, signal)) yield addRows(rows, createBuilder()).toPage();
    },
    async put(rows, signal) {
      if (families === undefined) await connect(signal);
      const all = rows.map((row) => [row, createMutation(row)] as const);
      const mutations = all.flatMap(([, mutation]) => (mutation instanceof RecordError ? [] : mutation));
      if (mutations.length > 0) await gateway.put(mutations, signal);
      await clearNulls(mutations, signal);
      return new Map(all.filter((pair): pair is [RowWrite, RecordError] => pair[1] instanceof RecordError));
    },
    async delete(rows, signal) {
      const all = rows.map((row) => [row, keyCodec.encodeKey(row.key)] as const);
      // No row has the empty key, and its path would be the table's.
      const targets = all.flatMap(([, key]) => (key instanceof RecordError || key === "" ? [] : { key }));
      await deleteAll(targets, signal);
      return new Map(all.filter((pair): pair is [RowWrite, RecordError] => pair[1] instanceof RecordError));
    },
    close: () => client.close(),
  };
  return withRedaction(source, endpoint.secrets);
}
