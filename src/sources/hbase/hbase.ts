import { isUtf8 } from "node:buffer";
import * as z from "zod";
import { sleep } from "../../base/clock.js";
import { ConfigError, Fault } from "../../base/errors.js";
import { name } from "../../base/options.js";
import { quote, suggest } from "../../base/wording.js";
import { cellsOf, type Member } from "../../formats/json/text.js";
import { endpointOf } from "../../io/net/endpoint.js";
import { HttpClient } from "../../io/net/http-client.js";
import { urlOption } from "../../io/net/options.js";
import type { Put, Source } from "../../model/table.js";
import type { SourceContext } from "../context.js";
import { bareTemplate, checkTemplate, Naming, templateOption } from "../key-template.js";
import { defineKind, STORE } from "../kind.js";
import { checkHttps, networkOptions } from "../options.js";
import { redacting } from "../redacting.js";
import { ReplyBuilder } from "../result-builder.js";
import { bytesOfText, jsonOfBytes } from "./cells.js";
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

/** A row to write, and the columns in which it has null, which HBase can hold only by having no cell. */
interface Change extends HbaseRow {
  readonly nulls: readonly string[];
}

export const hbase = defineKind({
  options: hbaseOptions,
  abilities: () => ({ ...STORE, readsBinaryNumbers: true }),
  *check({ keyTemplate, url, tls }, key) {
    const example = key.map((column) => `{${column}}`).join(":");
    if (keyTemplate !== undefined) yield* checkTemplate("keyTemplate", keyTemplate, key);
    else if (key.length > 1) yield ["keyTemplate", `is needed for a key of several columns, as in ${example}.`];
    yield* checkHttps({ url, tls });
  },
  create: hbaseSource,
});

function hbaseSource(options: z.output<typeof hbaseOptions>, context: SourceContext): Source {
  const { shaper } = context;
  const keyColumns = shaper.keyShape.columns;
  const endpoint = endpointOf(options.url, options, context);
  const client = new HttpClient(endpoint);
  const gateway = new Gateway(client, endpoint.url.pathname, options.table);
  const naming = new Naming(options.keyTemplate ?? bareTemplate(keyColumns[0]!), keyColumns);
  const own = options.family === undefined ? undefined : `${options.family}:`;
  const labelOf = (column: string): string => (own && column.startsWith(own) ? column.slice(own.length) : column);
  const columnOf = (label: string): string => (label.includes(":") ? label : (own ?? "") + label);
  const newReply = () => new ReplyBuilder(context, (key) => `the row ${quote(naming.nameOf(key) as string)}`);
  let families: readonly string[] | undefined;

  function problemWith(label: string): string | undefined {
    const [family, qualifier] = columnOf(label).split(":");
    if (qualifier === undefined)
      return `The column ${quote(label)} has no family. Write family:${label}, or set the source's "family".`;
    return families!.includes(family!)
      ? undefined
      : `There is no family ${quote(family!)}. ${suggest(family!, families!)}`;
  }

  async function connect(signal: AbortSignal): Promise<void> {
    families = await gateway.families(signal);
    const labels = shaper.neededColumns(context.usedColumns).filter((label) => !keyColumns.includes(label));
    const problems = new Set([...(own ? [own] : []), ...labels].flatMap((label) => problemWith(label) ?? []));
    if (problems.size > 0) throw new ConfigError(...problems);
  }

  function addRows(rows: readonly HbaseRow[], reply: ReplyBuilder): ReplyBuilder {
    const wanted = shaper.keepsAll ? undefined : shaper.neededColumns([]);
    for (const row of rows) {
      const key = isUtf8(row.key) ? naming.keyOf(row.key.toString()) : undefined;
      if (key === undefined) continue;
      const members = row.cells
        .map(([column, bytes]) => [labelOf(column), bytes] as const)
        .filter(([label]) => wanted?.some((name) => name === label || name.startsWith(`${label}.`)) ?? true)
        .map(([label, bytes]) => [label, jsonOfBytes(label, bytes, shaper.typeOf(label))] as const);
      const fault = members.find(([, json]) => json instanceof Fault)?.[1];
      if (fault !== undefined) reply.addBad(fault, key);
      else reply.addMembers(members as Member[], key);
    }
    return reply;
  }

  function changeOf({ key, json }: Put): Change | Fault {
    const rowKey = naming.nameOf(key);
    if (rowKey instanceof Fault) return rowKey;
    const change = { key: Buffer.from(rowKey), cells: [] as HbaseRow["cells"], nulls: [] as string[] };
    for (const [label, text] of cellsOf(json)) {
      if (keyColumns.includes(label)) continue;
      const problem = problemWith(label);
      if (problem !== undefined) return new Fault("output-failed", problem);
      const bytes = text === null ? null : bytesOfText(label, text, shaper.typeOf(label));
      if (bytes instanceof Fault) return bytes;
      if (bytes === null) change.nulls.push(columnOf(label));
      else change.cells.push([columnOf(label), bytes]);
    }
    if (rowKey !== "" && change.cells.length > 0) return change;
    return new Fault("output-failed", "In HBase a row needs a key that is not empty, and a value that is not null.");
  }

  /** Each deletion is a request, so only the cells that are there are deleted. */
  async function clearNulls(changes: readonly Change[], signal: AbortSignal): Promise<void> {
    const nulls = new Map(
      changes.filter(({ nulls }) => nulls.length > 0).map(({ key, nulls }) => [String(key), nulls]),
    );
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

  const source: Source = {
    description: `HBase at ${endpoint.address}`,
    connect,
    async get(keys, signal) {
      const reply = newReply();
      return addRows(await gateway.get(reply.namesOf(keys, naming.nameOf).names, signal), reply).toReply();
    },
    async *scan(signal) {
      await connect(signal);
      for await (const rows of gateway.scanAll(naming.prefix, signal)) yield addRows(rows, newReply()).toPage();
    },
    async put(rows, signal) {
      if (families === undefined) await connect(signal);
      const all = rows.map((row) => [row, changeOf(row)] as const);
      const changes = all.flatMap(([, change]) => (change instanceof Fault ? [] : change));
      if (changes.length > 0) await gateway.put(changes, signal);
      await clearNulls(changes, signal);
      return new Map(all.filter((pair): pair is [Put, Fault] => pair[1] instanceof Fault));
    },
    async delete(rows, signal) {
      const all = rows.map((row) => [row, naming.nameOf(row.key)] as const);
      // No row has the empty key, and its path would be the table's.
      await deleteAll(
        all.flatMap(([, key]) => (key instanceof Fault || key === "" ? [] : { key })),
        signal,
      );
      return new Map(all.filter((pair): pair is [Put, Fault] => pair[1] instanceof Fault));
    },
    close: () => client.close(),
  };
  return redacting(source, endpoint.secrets);
}
