// Reading and writing the documents of one index. A reply that is only partly a success is a failure.

import { RecordError, RequestError } from "../../base/errors.js";
import { pick, pickEach } from "../../formats/json/text.js";
import { hasHttpStatus } from "../../io/net/http-client.js";
import { ignoreRefusal, parseErrorReason, type SearchClient, type SearchRequest } from "./client.js";

export interface Document {
  readonly id: string;
  readonly source: Buffer;
}

/** Where a document lies. Without an index, it is in the one that the source names. */
export interface DocumentAddress {
  readonly id: string;
  readonly index?: string;
  readonly routing?: string | undefined;
}

export type Hit = Document & DocumentAddress;

type Aliases = Record<string, { readonly aliases?: Record<string, { readonly filter?: object }> }>;

const PAGE_SIZE = 2000;
const KEEP_ALIVE = "5m";
const CLEAN_UP_MS = 1000;
/** A bulk write gives these the status 400, as it does a bad document, although they are about the index. */
const INDEX_ERRORS =
  /^(index_closed|invalid_index_name|validation)_exception|no write index|only write ops|pipeline with id|data stream/;

export class Documents {
  readonly #path: string;
  #mayAskAliases = true;

  constructor(
    private readonly client: SearchClient,
    private readonly index: string,
  ) {
    this.#path = `/${encodeURIComponent(index)}`;
  }

  /** What an endpoint of the index says, parsed. */
  async ask<Reply>(
    method: SearchRequest["method"],
    endpoint: string,
    signal: AbortSignal,
    { querystring, body }: Pick<SearchRequest, "querystring" | "body"> = {},
  ): Promise<Reply> {
    // A pattern that matches no index is a missing index too.
    const request = {
      method,
      path: `${this.#path}/${endpoint}`,
      querystring: { allow_no_indices: false, ...querystring },
      body,
    };
    return JSON.parse((await this.client.send(request, signal)).toString());
  }

  /** It does nothing if the index exists, or if the user may not create it. */
  async createIndex(signal: AbortSignal): Promise<void> {
    await this.client.send({ method: "PUT", path: this.#path }, signal).catch(ignoreRefusal);
  }

  /** Makes writes visible to searches at once. For a user who may not ask for that, they are within a second or so. */
  async refresh(signal: AbortSignal): Promise<void> {
    await this.ask("POST", "_refresh", signal).catch(ignoreRefusal);
  }

  /** Whether it is an alias with a filter, which `get` ignores. A user who may not ask is taken to have none. */
  async isFiltered(signal: AbortSignal): Promise<boolean> {
    if (!this.#mayAskAliases) return false;
    const indices = await this.ask<Aliases>("GET", "_alias", signal).catch((error: unknown) => {
      if (!(error instanceof SyntaxError || (error instanceof RequestError && error.isLasting))) throw error;
      // An index that is missing may yet come.
      this.#mayAskAliases = hasHttpStatus(error, 404);
      return {};
    });
    return Object.values<Aliases[string]>(indices).some(({ aliases }) => aliases?.[this.index]?.filter !== undefined);
  }

  /** Undefined if the name stands for no single index, as an alias of two and a data stream do. Then only a search will do. */
  async get(ids: readonly string[], signal: AbortSignal): Promise<Document[] | undefined> {
    if (ids.length === 0) return [];
    const reply = await this.client.send({ method: "POST", path: `${this.#path}/_mget`, body: { ids } }, signal);
    const docs = listAt(reply, ["docs"], ["_id"], ["_source"], ["found"], ["error"]);
    if (docs.some(([, , , error]) => /^(illegal_argument|index_not_found)_exception/.test(describeError(error))))
      return undefined;
    // Only `found: false` is a miss.
    return docs.flatMap(([id, source, found, error]) => {
      if (found === undefined)
        throw new RequestError(parseErrorReason(error) ?? "a document is neither found nor missing.");
      return String(found) === "false" ? [] : documentOf(id, source);
    });
  }

  /** Every match, a page at a time. One that is likely to fit a page is first tried without a scroll, which costs more. */
  async *search(query: object, isFew: boolean, signal: AbortSignal): AsyncGenerator<Hit[]> {
    const start = (more: object): Promise<Buffer> => {
      const querystring = { allow_partial_search_results: false, allow_no_indices: false, ...more };
      const body = { query, size: PAGE_SIZE, sort: ["_doc"] };
      return this.client.send({ method: "POST", path: `${this.#path}/_search`, querystring, body }, signal);
    };
    const few = isFew ? hitsOf(await start({})) : undefined;
    if (few !== undefined && few.length < PAGE_SIZE) return yield few;
    const scroll = { method: "POST", path: "/_search/scroll" } as const;
    let id: unknown;
    try {
      let reply = await start({ scroll: KEEP_ALIVE });
      for (let left = Number(pick(reply, ["hits", "total", "value"])?.[0]); ; ) {
        id = JSON.parse(String(pick(reply, ["_scroll_id"])?.[0] ?? null));
        const hits = hitsOf(reply);
        if (hits.length === 0 && left > 0) throw new RequestError("a search ended before its last document.");
        if (hits.length === 0) return;
        left -= hits.length;
        yield hits;
        reply = await this.client.send({ ...scroll, body: { scroll: KEEP_ALIVE, scroll_id: id } }, signal);
      }
    } finally {
      // One that cannot be deleted expires.
      const request = { ...scroll, method: "DELETE", body: { scroll_id: id } } as const;
      if (id) await this.client.send(request, AbortSignal.timeout(CLEAN_UP_MS)).catch(() => {});
    }
  }

  /** For each document, why it was refused, if it was. */
  put(documents: readonly Document[], signal: AbortSignal): Promise<(RecordError | undefined)[]> {
    const items = documents.map(({ id, source }) => `${JSON.stringify({ index: { _id: id } })}\n${source}\n`);
    return this.#sendBulk("index", items, signal);
  }

  /** As `put`. A document that is not there, or whose index is not, needs no deleting. */
  delete(addresses: readonly DocumentAddress[], signal: AbortSignal): Promise<(RecordError | undefined)[]> {
    const items = addresses.map(
      ({ id, index, routing }) => `${JSON.stringify({ delete: { _id: id, _index: index, routing } })}\n`,
    );
    return this.#sendBulk("delete", items, signal);
  }

  async #sendBulk(
    action: "index" | "delete",
    items: readonly string[],
    signal: AbortSignal,
  ): Promise<(RecordError | undefined)[]> {
    if (items.length === 0) return [];
    const reply = await this.client.send(
      { method: "POST", path: `${this.#path}/_bulk`, bulkBody: items.join("") },
      signal,
    );
    return listAt(reply, ["items"], [action, "status"], [action, "error"]).map(([status, error]) => {
      if (error === undefined || (action === "delete" && String(status) === "404")) return undefined;
      if (String(status) !== "400" || INDEX_ERRORS.test(describeError(error)))
        throw new RequestError(describeError(error));
      return new RecordError("output-failed", `${parseErrorReason(error)}.`);
    });
  }
}

function hitsOf(reply: Buffer): Hit[] {
  const [timedOut, ...counts] = pick(reply, ["timed_out"], ["_shards"], ["_clusters"]) ?? [];
  const isShort = (json: Buffer | undefined): boolean => {
    const { total, successful, failed } = JSON.parse(String(json ?? "{}"));
    return successful !== total || failed > 0;
  };
  if (String(timedOut) !== "false" || counts.some(isShort))
    throw new RequestError("a search did not reach every shard.");
  return listAt(reply, ["hits", "hits"], ["_id"], ["_source"], ["_index"], ["_routing"]).map(
    ([id, source, index, routing]) => ({
      ...documentOf(id, source),
      index: index && JSON.parse(String(index)),
      routing: routing && JSON.parse(String(routing)),
    }),
  );
}

/** The type of one of the server's `error` objects, and then its reason. */
function describeError(error: Buffer | undefined): string {
  return error === undefined
    ? ""
    : `${JSON.parse(String(pick(error, ["type"])?.[0] ?? '""'))}: ${parseErrorReason(error)}`;
}

function documentOf(id: Buffer | undefined, source: Buffer | undefined): Document {
  if (source === undefined) throw new RequestError("the index does not keep _source.", { isLasting: true });
  return { id: JSON.parse(String(id)), source };
}

function listAt(reply: Buffer, path: string[], ...paths: string[][]): (Buffer | undefined)[][] {
  const list = pick(reply, path)?.[0];
  const items = list && pickEach(list, ...paths);
  if (items === undefined) throw new RequestError(`its reply has no ${path.join(".")}.`);
  return items;
}
