import { createHash } from "node:crypto";
import * as z from "zod";
import { Fault, messageOf } from "../../base/errors.js";
import { name } from "../../base/options.js";
import { isSameValue, membersOf, objectOf } from "../../formats/json/text.js";
import { endpointOf } from "../../io/net/endpoint.js";
import { urlOption } from "../../io/net/options.js";
import { formatKey, type Key, partsOf } from "../../model/key.js";
import { HAS_KEY } from "../../model/status.js";
import type { Put, Reply, Source } from "../../model/table.js";
import type { SourceContext } from "../context.js";
import { bareTemplate, checkTemplate, Naming, templateOption } from "../key-template.js";
import { defineKind, STORE } from "../kind.js";
import { checkHttps, networkOptions } from "../options.js";
import { redacting } from "../redacting.js";
import { ReplyBuilder } from "../result-builder.js";
import { Recent } from "../ttl-memo.js";
import { SearchClient } from "./client.js";
import { type Document, type DocumentAddress, Documents, type Hit } from "./documents.js";
import { createQueries, type IndexGroup, readKeyFields } from "./key-fields.js";
import { mapAsDoubles } from "./mappings.js";

const elasticsearchOptions = z.strictObject({
  type: z.literal("elasticsearch"),
  url: urlOption("https?", "http://localhost:9200").describe(
    "Elasticsearch or OpenSearch, such as `http://localhost:9200`.",
  ),
  index: name.describe("An index or an alias."),
  keyTemplate: templateOption
    .optional()
    .describe("A row's `_id`, such as `{id}`. Without it the key is `_id` itself, or else fields."),
  apiKey: name.optional().describe("In place of a password: an encoded API key."),
  ...networkOptions,
});

const ID = "_id";
const MAX_ID_BYTES = 512;

export const elasticsearch = defineKind({
  options: elasticsearchOptions,
  abilities: ({ keyTemplate }) => (keyTemplate ? STORE : { ...STORE, holds: "many", writes: "many" }),
  *check({ keyTemplate, url, tls }, key) {
    if (keyTemplate !== undefined) yield* checkTemplate("keyTemplate", keyTemplate, key);
    yield* checkHttps({ url, tls });
  },
  create: elasticsearchSource,
});

function elasticsearchSource(options: z.output<typeof elasticsearchOptions>, context: SourceContext): Source {
  const { shaper } = context;
  const { columns } = shaper.keyShape;
  const endpoint = endpointOf(options.url, options, context);
  const client = new SearchClient(endpoint, options.apiKey);
  const documents = new Documents(client, options.index);
  const template = options.keyTemplate ?? (columns.join() === ID ? bareTemplate(ID) : undefined);
  /** Undefined if the key is fields. */
  const naming = template && new Naming(template, columns);
  const groups = new Recent<IndexGroup[] | undefined>(context.runtime.clock);
  const isFiltered = new Recent<boolean>(context.runtime.clock);
  const readGroups = (signal: AbortSignal) => groups.get(() => readKeyFields(documents, columns, signal));
  const decimalColumns = shaper
    .neededColumns([])
    .filter((column) => shaper.typeOf(column) === "number" && column !== ID);
  const hasFilter = (signal: AbortSignal) => isFiltered.get(() => documents.isFiltered(signal));
  let hasMappedDecimals = false;

  function add(found: readonly Document[], reply: ReplyBuilder): ReplyBuilder {
    for (const { id, source } of found) {
      const key = naming?.keyOf(id);
      if (naming === undefined || key !== undefined) reply.add(source, key);
    }
    return reply;
  }

  /** The documents that may have some keys, a page at a time. */
  async function* search(keys: readonly Key[], signal: AbortSignal): AsyncGenerator<Hit[]> {
    const queries = naming
      ? [
          {
            ids: {
              values: keys
                .map(naming.nameOf)
                .filter((id) => typeof id === "string")
                .filter(isId),
            },
          },
        ]
      : createQueries((await readGroups(signal)) ?? [], keys.map(partsOf));
    for (const query of queries) yield* documents.search(query, true, signal);
  }

  async function refuseUnindexed(keys: readonly Key[], reply: ReplyBuilder, signal: AbortSignal): Promise<void> {
    for (const { fields } of (await readGroups(signal)) ?? []) {
      for (const key of keys.filter((key) => partsOf(key).some((term, i) => term.length > fields[i]!.maxLength)))
        reply.refuse(
          key,
          new Fault("invalid-key", `The key ${formatKey(key)} is longer than its field's ignore_above.`),
        );
    }
  }

  /** Undefined unless the documents can be fetched by their ids, which is faster than a search and sees every write. */
  async function fetchByIds(ids: readonly string[], signal: AbortSignal): Promise<Document[] | undefined> {
    return (await hasFilter(signal)) ? undefined : documents.get(ids.filter(isId), signal);
  }

  async function get(keys: readonly Key[], signal: AbortSignal): Promise<Reply> {
    const reply = new ReplyBuilder(context);
    const fetched = naming && (await fetchByIds(reply.namesOf(keys, naming.nameOf).names, signal));
    if (naming === undefined) await refuseUnindexed(keys, reply, signal);
    for await (const found of fetched ? [fetched] : search(keys, signal)) add(found, reply);
    return reply.toReply();
  }

  /** The documents that deletes name, other than by their ids: those that something else wrote, or in another index. */
  async function findDeleted(rows: readonly Put[], signal: AbortSignal): Promise<Map<Hit, Put>> {
    const deleted = new Map<Hit, Put>();
    if (naming !== undefined && (await fetchByIds(["-"], signal)) !== undefined) return deleted;
    await documents.refresh(signal);
    const deletesByKey = new Map<Key, Put[]>();
    for (const row of rows) deletesByKey.set(row.key, [...(deletesByKey.get(row.key) ?? []), row]);
    for await (const page of search([...deletesByKey.keys()], signal)) {
      const hits = page.filter(({ id }) => naming === undefined || naming.keyOf(id) !== undefined);
      const { keys, bytes, spans } = add(hits, new ReplyBuilder(context)).toReply().rows;
      for (const [i, hit] of hits.entries()) {
        const stored = bytes.subarray(spans[i * 2], spans[i * 2 + 1]);
        const candidates = keys.statuses[i] === HAS_KEY ? deletesByKey.get(keys.keyAt(i)) : undefined;
        const row = candidates?.find(({ json }) => !context.many || hasValues(stored, json, columns));
        if (row !== undefined) deleted.set(hit, row);
      }
    }
    return deleted;
  }

  /** Sends the documents of some rows, and gives the faults of the rows that have none or whose document is refused. */
  async function write<Sent>(
    all: readonly (readonly [Put, Sent | Fault])[],
    send: (sound: Sent[]) => Promise<(Fault | undefined)[]>,
  ): Promise<Map<Put, Fault>> {
    const sound = all.filter((pair): pair is [Put, Sent] => !(pair[1] instanceof Fault));
    const refusals = await send(sound.map(([, sent]) => sent));
    const outcomes = [...all, ...sound.map(([row], i) => [row, refusals[i]] as const)];
    return new Map(outcomes.filter((pair): pair is [Put, Fault] => pair[1] instanceof Fault));
  }

  /** By its id, writing a row again replaces it. Of `many` rows, only its content tells one from another. */
  function documentOf({ key, json }: Put): Document | Fault {
    const parts = partsOf(key);
    const own = context.many ? json : parts.length === 1 ? parts[0]! : JSON.stringify(parts);
    const id =
      naming?.nameOf(key) ??
      (typeof own === "string" && isId(own) ? own : createHash("sha256").update(own).digest("base64url"));
    if (id instanceof Fault) return id;
    if (!isId(id)) return new Fault("output-failed", `An _id must have from 1 to ${MAX_ID_BYTES} bytes.`);
    const members = columns.includes(ID) ? [...membersOf(json)].filter(([column]) => column !== ID) : undefined;
    return { id, source: members ? Buffer.from(objectOf(members)) : json };
  }

  const source: Source = {
    description: `Elasticsearch at ${endpoint.address}`,
    async connect(signal) {
      if (naming === undefined) await readGroups(signal);
      else if ((await documents.get(["-"], signal)) === undefined) await documents.ask("GET", "_count", signal);
    },
    get: (keys, signal) =>
      get(keys, signal).catch((error: unknown) => {
        // The index may have been replaced.
        groups.forget();
        throw error;
      }),
    async *scan(signal) {
      for await (const found of documents.search({ match_all: {} }, false, signal))
        yield add(found, new ReplyBuilder(context)).toPage();
    },
    async put(rows, signal) {
      if (!hasMappedDecimals) await mapAsDoubles(documents, decimalColumns, signal);
      hasMappedDecimals = true;
      return write<Document>(
        rows.map((row) => [row, documentOf(row)]),
        (sound) => documents.put(sound, signal),
      );
    },
    async delete(rows, signal) {
      const found = await findDeleted(rows, signal).catch((error: unknown) => {
        // A user who may only write cannot search. Without `many`, the id that sidejoin would have written will do.
        if (!(context.many ? /^HTTP 404/ : /^HTTP 40[34]/).test(messageOf(error))) throw error;
        return [];
      });
      // A delete by id ignores an alias's filter, and so could remove a document that is not this table's.
      const byId = (await hasFilter(signal)) ? [] : rows;
      const addresses = [
        ...byId.map((row) => [row, documentOf(row)] as const),
        ...Array.from(found, ([hit, row]) => [row, hit] as const),
      ];
      return write<DocumentAddress>(addresses, (sound) => documents.delete(sound, signal));
    },
    flush: (signal) => documents.refresh(signal),
    close: () => client.close(),
  };
  return redacting(source, [...endpoint.secrets, ...(options.apiKey ? [options.apiKey] : [])]);
}

function isId(text: string): boolean {
  return text !== "" && Buffer.byteLength(text) <= MAX_ID_BYTES;
}

/** Whether a stored row has each value, other than null and the key, that a delete gives. */
function hasValues(stored: Buffer, deleted: Buffer, keyColumns: readonly string[]): boolean {
  const own = membersOf(stored);
  return [...membersOf(deleted)].every(
    ([name, json]) => json === "null" || keyColumns.includes(name) || isSameValue(own.get(name) ?? "null", json),
  );
}
