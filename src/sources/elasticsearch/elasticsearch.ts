import { createHash } from "node:crypto";
import * as z from "zod";
import { Fault } from "../../core/errors.js";
import { formatKey, type Key, partsOf } from "../../core/key.js";
import { name } from "../../core/options.js";
import type { Put, Source } from "../../core/table.js";
import { membersOf, objectOf } from "../../records/formats/json-text.js";
import { endpointOf } from "../../streams/network/endpoint.js";
import { urlOption } from "../../streams/network/options.js";
import type { SourceContext } from "../context.js";
import { bareTemplate, checkTemplate, Naming, templateOption } from "../key-template.js";
import { defineKind, STORE } from "../kind.js";
import { checkHttps, networkOptions } from "../options.js";
import { Recent } from "../recent.js";
import { redacting } from "../redacting.js";
import { ReplyBuilder } from "../reply-builder.js";
import { SearchClient } from "./client.js";
import { type Document, Documents } from "./documents.js";
import { type KeyField, keyFieldsOf, queriesFor } from "./key-fields.js";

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
  const { columns } = context.shaper.keyShape;
  const endpoint = endpointOf(options.url, options, context);
  const client = new SearchClient(endpoint, options.apiKey);
  const documents = new Documents(client, options.index);
  const template = options.keyTemplate ?? (columns.join() === ID ? bareTemplate(ID) : undefined);
  /** Undefined if the key is fields. */
  const naming = template && new Naming(template, columns);
  const fields = new Recent<KeyField[] | undefined>(context.runtime.clock);
  const isFiltered = new Recent<boolean>(context.runtime.clock);
  const fieldsNow = (signal: AbortSignal) => fields.get(() => keyFieldsOf(documents, columns, signal));

  function add(found: readonly Document[], reply: ReplyBuilder): ReplyBuilder {
    for (const { id, source } of found) {
      const key = naming?.keyOf(id);
      if (naming === undefined || key !== undefined) reply.add(source, key);
    }
    return reply;
  }

  async function getByFields(keys: readonly Key[], reply: ReplyBuilder, signal: AbortSignal): Promise<void> {
    const known = await fieldsNow(signal);
    if (known === undefined) return;
    const isIndexed = (key: Key): boolean => partsOf(key).every((term, i) => term.length <= known[i]!.maxLength);
    for (const key of keys.filter((key) => !isIndexed(key))) {
      reply.refuse(key, new Fault("invalid-key", `The key ${formatKey(key)} is longer than its field's ignore_above.`));
    }
    for (const query of queriesFor(known, keys.map(partsOf))) {
      for await (const found of documents.search(query, true, signal)) add(found, reply);
    }
  }

  async function getByIds(ids: readonly string[], reply: ReplyBuilder, signal: AbortSignal): Promise<void> {
    if (!(await isFiltered.get(() => documents.isFiltered(signal))))
      return void add(await documents.get(ids, signal), reply);
    for await (const found of documents.search({ ids: { values: ids } }, true, signal)) add(found, reply);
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
      if (naming === undefined) await fieldsNow(signal);
      else await documents.get(["-"], signal);
    },
    async get(keys, signal) {
      const reply = new ReplyBuilder(context);
      try {
        if (naming === undefined) await getByFields(keys, reply, signal);
        else await getByIds(reply.namesOf(keys, naming.nameOf).names.filter(isId), reply, signal);
      } catch (error) {
        // The index may have been replaced.
        fields.forget();
        throw error;
      }
      return reply.toReply();
    },
    async *scan(signal) {
      for await (const found of documents.search({ match_all: {} }, false, signal))
        yield add(found, new ReplyBuilder(context)).toPage();
    },
    async put(rows, signal) {
      const all = new Map(rows.map((row) => [row, documentOf(row)]));
      const sound = [...all].filter((pair): pair is [Put, Document] => !(pair[1] instanceof Fault));
      const refusals = await documents.put(
        sound.map(([, document]) => document),
        signal,
      );
      for (const [i, fault] of refusals.entries()) if (fault !== undefined) all.set(sound[i]![0], fault);
      return new Map([...all].filter((pair): pair is [Put, Fault] => pair[1] instanceof Fault));
    },
    flush: (signal) => documents.ask("POST", "_refresh", signal),
    close: () => client.close(),
  };
  return redacting(source, [...endpoint.secrets, ...(options.apiKey ? [options.apiKey] : [])]);
}

function isId(text: string): boolean {
  return text !== "" && Buffer.byteLength(text) <= MAX_ID_BYTES;
}
