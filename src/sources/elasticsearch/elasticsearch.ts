import { createHash } from "node:crypto";
import * as z from "zod";
import { RecordError } from "../../base/errors.js";
import { name } from "../../base/options.js";
import { formatObject, isSameValue, splitObject } from "../../formats/json/text.js";
import { parseEndpoint } from "../../io/net/endpoint.js";
import { hasHttpStatus } from "../../io/net/http-client.js";
import { urlOption } from "../../io/net/options.js";
import { formatKey, type Key, splitKey } from "../../model/key.js";
import type { Rows } from "../../model/row.js";
import type { LookupResult, RowWrite, StoreSource } from "../../model/source.js";
import { HAS_KEY } from "../../model/status.js";
import type { SourceContext } from "../context.js";
import { defineSource } from "../contract.js";
import { checkTemplate, createBareTemplate, KeyCodec, templateOption } from "../key-template.js";
import { checkHttps, networkOptions } from "../options.js";
import { withRedaction } from "../redacting.js";
import { ResultBuilder } from "../result-builder.js";
import { TtlMemo } from "../ttl-memo.js";
import { SearchClient } from "./client.js";
import { type BulkFaults, type Document, type DocumentAddress, Documents, type Hit } from "./documents.js";
import { createQueries, type IndexGroup, readKeyFields } from "./key-fields.js";
import { mapAsDoubles } from "./mappings.js";
import { readSearchCursor } from "./since.js";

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

export const elasticsearch = defineSource({
  options: elasticsearchOptions,
  traits: ({ keyTemplate }) => ({
    supportsSince: true,
    ...(keyTemplate ? { holdsOneRow: true } : { writesMany: true }),
  }),
  *check({ keyTemplate, url, tls }, key) {
    if (keyTemplate !== undefined) yield* checkTemplate("keyTemplate", keyTemplate, key);
    yield* checkHttps({ url, tls });
  },
  create: { lookup: createSource, preload: createSource, write: createSource },
});

function createSource(options: z.output<typeof elasticsearchOptions>, context: SourceContext): StoreSource {
  const { normalizer } = context;
  const { columns } = normalizer.keyShape;
  const endpoint = parseEndpoint(options.url, options, context);
  const client = new SearchClient(endpoint, options.apiKey);
  const documents = new Documents(client, options.index);
  const template = options.keyTemplate ?? (columns.join() === ID ? createBareTemplate(ID) : undefined);
  /** The codec for `_id`. Undefined if the key is made of fields instead. */
  const keyCodec = template && new KeyCodec(template, columns);
  const groups = new TtlMemo<IndexGroup[] | undefined>(context.runtime.clock);
  const isFiltered = new TtlMemo<boolean>(context.runtime.clock);
  const readGroups = async (signal: AbortSignal) =>
    (await groups.get(() => readKeyFields(documents, columns, signal))) ?? [];
  const decimalColumns = normalizer
    .listRequiredColumns([])
    .filter((column) => normalizer.typeOf(column) === "number" && column !== ID);
  const hasFilter = (signal: AbortSignal) => isFiltered.get(() => documents.isFiltered(signal));
  let hasMappedDecimals = false;

  function addDocuments(found: readonly Document[], result: ResultBuilder): ResultBuilder {
    for (const { id, source } of found) {
      const key = keyCodec?.decodeKey(id);
      if (keyCodec === undefined || key !== undefined) result.add(source, key);
    }
    return result;
  }

  /** Yields the documents that may have the keys, in pages. */
  async function* search(keys: readonly Key[], signal: AbortSignal): AsyncGenerator<Hit[]> {
    const values = keyCodec && keys.map(keyCodec.encodeKey).filter((id) => typeof id === "string" && isValidId(id));
    const queries = values ? [{ ids: { values } }] : createQueries(await readGroups(signal), keys.map(splitKey));
    for (const query of queries) yield* documents.search(query, true, signal);
  }

  async function refuseUnindexed(keys: readonly Key[], result: ResultBuilder, signal: AbortSignal): Promise<void> {
    for (const { fields } of await readGroups(signal)) {
      for (const key of keys.filter((key) => splitKey(key).some((term, i) => term.length > fields[i]!.maxLength))) {
        const problem = `The key ${formatKey(key)} is longer than its field's ignore_above.`;
        result.refuse(key, new RecordError("invalid-key", problem));
      }
    }
  }

  /** Fetches by id, which is faster than a search and sees every write. Returns undefined if that is impossible. */
  async function fetchByIds(ids: readonly string[], signal: AbortSignal): Promise<Document[] | undefined> {
    return (await hasFilter(signal)) ? undefined : documents.get(ids.filter(isValidId), signal);
  }

  async function get(keys: readonly Key[], signal: AbortSignal): Promise<LookupResult> {
    const result = new ResultBuilder(context);
    try {
      const fetched = keyCodec && (await fetchByIds(result.encodeKeys(keys, keyCodec.encodeKey).names, signal));
      if (keyCodec === undefined) await refuseUnindexed(keys, result, signal);
      for await (const found of fetched ? [fetched] : search(keys, signal)) addDocuments(found, result);
      return result.toResult();
    } catch (error) {
      // The index may have been replaced.
      groups.clear();
      throw error;
    }
  }

  /** Finds the documents that a delete by id would miss: those that another program wrote, or in another index. */
  async function findDeleted(rows: readonly RowWrite[], signal: AbortSignal): Promise<Map<Hit, RowWrite>> {
    const deleted = new Map<Hit, RowWrite>();
    if (keyCodec !== undefined && (await fetchByIds(["-"], signal)) !== undefined) return deleted;
    await documents.refresh(signal);
    const deletesByKey = new Map<Key, RowWrite[]>();
    for (const row of rows) deletesByKey.set(row.key, [...(deletesByKey.get(row.key) ?? []), row]);
    for await (const page of search([...deletesByKey.keys()], signal)) {
      const hits = page.filter(({ id }) => keyCodec === undefined || keyCodec.decodeKey(id) !== undefined);
      const { keys, bytes, spans } = addDocuments(hits, new ResultBuilder(context)).toResult().rows;
      for (const [i, hit] of hits.entries()) {
        const stored = bytes.subarray(spans[i * 2], spans[i * 2 + 1]);
        const candidates = keys.statuses[i] === HAS_KEY ? deletesByKey.get(keys.keyAt(i)) : undefined;
        const row = candidates?.find(({ json }) => !context.many || hasValues(stored, json, columns));
        if (row !== undefined) deleted.set(hit, row);
      }
    }
    return deleted;
  }

  /** Sends the valid documents, and returns the errors of the rows that were invalid or were refused. */
  async function write<Sent>(
    all: readonly (readonly [RowWrite, Sent | RecordError])[],
    send: (valid: Sent[]) => Promise<BulkFaults>,
  ): Promise<Map<RowWrite, RecordError>> {
    const valid = all.filter((pair): pair is [RowWrite, Sent] => !(pair[1] instanceof RecordError));
    const faults = await send(valid.map(([, sent]) => sent));
    const outcomes = [...all, ...valid.map(([row], i) => [row, faults[i]] as const)];
    return new Map(outcomes.filter((pair): pair is [RowWrite, RecordError] => pair[1] instanceof RecordError));
  }

  /**
   * Creates a row's document, with a stable id so that a rewrite replaces it. With `many`, only the content tells rows
   * apart, so the id is its hash.
   */
  function createDocument({ key, json }: RowWrite): Document | RecordError {
    const parts = splitKey(key);
    const own = context.many ? json : parts.length === 1 ? parts[0]! : JSON.stringify(parts);
    const id =
      keyCodec?.encodeKey(key) ??
      (typeof own === "string" && isValidId(own) ? own : createHash("sha256").update(own).digest("base64url"));
    if (id instanceof RecordError) return id;
    if (!isValidId(id)) return new RecordError("output-failed", `An _id must have from 1 to ${MAX_ID_BYTES} bytes.`);
    const members = columns.includes(ID) ? [...splitObject(json)].filter(([column]) => column !== ID) : undefined;
    return { id, source: members ? Buffer.from(formatObject(members)) : json };
  }

  async function* scan(signal: AbortSignal, query = '{"match_all":{}}'): AsyncGenerator<Rows> {
    for await (const found of documents.search(JSON.parse(query), false, signal))
      yield addDocuments(found, new ResultBuilder(context)).toPage();
  }

  const source: StoreSource = {
    description: `Elasticsearch at ${endpoint.address}`,
    async connect(signal) {
      if (keyCodec === undefined) await readGroups(signal);
      else if ((await documents.get(["-"], signal)) === undefined) await documents.request("GET", "_count", signal);
    },
    get,
    scan,
    async pin(signal) {
      const cursor = context.since && (await readSearchCursor(documents, context, signal));
      return { cursor, scan: (query) => scan(signal, query) };
    },
    async put(rows, signal) {
      if (!hasMappedDecimals) await mapAsDoubles(documents, decimalColumns, signal);
      hasMappedDecimals = true;
      const pairs = rows.map((row) => [row, createDocument(row)] as const);
      return write<Document>(pairs, (valid) => documents.put(valid, signal));
    },
    async delete(rows, signal) {
      const found = await findDeleted(rows, signal).catch((error: unknown) => {
        // A write-only user cannot search. Without `many`, the id that sidejoin would have written is enough.
        if (!hasHttpStatus(error, 404) && (context.many || !hasHttpStatus(error, 403))) throw error;
        return [];
      });
      // A delete by id ignores an alias's filter, and so could remove a document that is not this table's.
      const byId = (await hasFilter(signal)) ? [] : rows;
      const addresses = [
        ...byId.map((row) => [row, createDocument(row)] as const),
        ...Array.from(found, ([hit, row]) => [row, hit] as const),
      ];
      return write<DocumentAddress>(addresses, (valid) => documents.delete(valid, signal));
    },
    flush: (signal) => documents.refresh(signal),
    close: () => client.close(),
  };
  return withRedaction(source, [...endpoint.secrets, ...(options.apiKey ? [options.apiKey] : [])]);
}

function isValidId(text: string): boolean {
  return text !== "" && Buffer.byteLength(text) <= MAX_ID_BYTES;
}

/** Checks whether a stored row has each value, other than null and the key, that a delete gives. */
function hasValues(stored: Buffer, deleted: Buffer, keyColumns: readonly string[]): boolean {
  const own = splitObject(stored);
  return [...splitObject(deleted)].every(
    ([name, json]) => json === "null" || keyColumns.includes(name) || isSameValue(own.get(name) ?? "null", json),
  );
}
