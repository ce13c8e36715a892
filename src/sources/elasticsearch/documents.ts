// Reads and writes the documents of one index. A partial success counts as a failure.

import { RecordError, RequestError } from "../../base/errors.js";
import { pickEach, pickJson } from "../../formats/json/text.js";
import { hasHttpStatus } from "../../io/net/http-client.js";
import { ignorePermanentError, parseErrorReason, type SearchClient, type SearchRequest } from "./client.js";

export interface Document {
  readonly id: string;
  readonly source: Buffer;
}

/** The location of a document. Without `index`, it is in the index that the source names. */
export interface DocumentAddress {
  readonly id: string;
  readonly index?: string;
  readonly routing?: string | undefined;
}

export type Hit = Document & DocumentAddress;

/** For each document of a bulk request, the reason why it was refused, if it was. */
export type BulkFaults = (RecordError | undefined)[];

type Aliases = Record<string, { readonly aliases?: Record<string, { readonly filter?: object }> }>;

const PAGE_SIZE = 2000;
const KEEP_ALIVE = "5m";
const CLEANUP_TIMEOUT_MS = 1000;
/** Errors about the index, to which a bulk write gives the status 400, as it does to a bad document. */
const INDEX_ERRORS =
  /^(index_closed|invalid_index_name|validation)_exception|no write index|only write ops|pipeline with id|data stream/;

export class Documents {
  readonly #path: string;
  #canReadAliases = true;

  constructor(
    private readonly client: SearchClient,
    private readonly index: string,
  ) {
    this.#path = `/${encodeURIComponent(index)}`;
  }

  /** Sends a request to an endpoint of the index, and returns the parsed reply. */
  async request<Reply>(
    method: SearchRequest["method"],
    endpoint: string,
    signal: AbortSignal,
    parts: Pick<SearchRequest, "querystring" | "body"> = {},
  ): Promise<Reply> {
    // A pattern that matches no index is a missing index too.
    const querystring = { allow_no_indices: false, ...parts.querystring };
    const request = { method, path: `${this.#path}/${endpoint}`, querystring, body: parts.body };
    return JSON.parse((await this.client.send(request, signal)).toString());
  }

  /** Creates the index, unless it exists or the user may not create it. */
  async createIndex(signal: AbortSignal): Promise<void> {
    await this.client.send({ method: "PUT", path: this.#path }, signal).catch(ignorePermanentError);
  }

  /** Makes writes visible to searches at once. If the user may not refresh, that takes about a second. */
  async refresh(signal: AbortSignal): Promise<void> {
    await this.request("POST", "_refresh", signal).catch(ignorePermanentError);
  }

  /** Checks whether the name is a filtered alias, whose filter `get` ignores. False if the user may not check. */
  async isFiltered(signal: AbortSignal): Promise<boolean> {
    if (!this.#canReadAliases) return false;
    const indices = await this.request<Aliases>("GET", "_alias", signal).catch((error: unknown) => {
      if (!(error instanceof SyntaxError || (error instanceof RequestError && error.isPermanent))) throw error;
      // A missing index may still be created, so only then are the aliases read again.
      this.#canReadAliases = hasHttpStatus(error, 404);
      return {};
    });
    return Object.values<Aliases[string]>(indices).some(({ aliases }) => aliases?.[this.index]?.filter !== undefined);
  }

  /**
   * Fetches documents by id. Returns undefined if the name is not a single index, as with an alias of two indices or a
   * data stream. Only a search works then.
   */
  async get(ids: readonly string[], signal: AbortSignal): Promise<Document[] | undefined> {
    if (ids.length === 0) return [];
    const reply = await this.client.send({ method: "POST", path: `${this.#path}/_mget`, body: { ids } }, signal);
    const docs = pickList(reply, ["docs"], ["_id"], ["_source"], ["found"], ["error"]);
    if (docs.some(([, , , error]) => /^(illegal_argument|index_not_found)_exception/.test(describeError(error))))
      return undefined;
    // Only `found: false` is a miss.
    return docs.flatMap(([id, source, found, error]) => {
      if (found === undefined)
        throw new RequestError(parseErrorReason(error) ?? "a document is neither found nor missing.");
      return String(found) === "false" ? [] : parseDocument(id, source);
    });
  }

  /** Yields every match, in pages. With `expectsOnePage`, a plain search is tried first, since a scroll costs more. */
  async *search(query: object, expectsOnePage: boolean, signal: AbortSignal): AsyncGenerator<Hit[]> {
    const start = (more: object): Promise<Buffer> => {
      const querystring = { allow_partial_search_results: false, allow_no_indices: false, ...more };
      const body = { query, size: PAGE_SIZE, sort: ["_doc"] };
      return this.client.send({ method: "POST", path: `${this.#path}/_search`, querystring, body }, signal);
    };
    const firstPage = expectsOnePage ? parseHits(await start({})) : undefined;
    if (firstPage !== undefined && firstPage.length < PAGE_SIZE) return yield firstPage;
    const scroll = { method: "POST", path: "/_search/scroll" } as const;
    let id: unknown;
    try {
      let reply = await start({ scroll: KEEP_ALIVE });
      for (let remaining = Number(pickJson(reply, ["hits", "total", "value"])?.[0]); ; ) {
        id = JSON.parse(String(pickJson(reply, ["_scroll_id"])?.[0] ?? null));
        const hits = parseHits(reply);
        if (hits.length === 0 && remaining > 0) throw new RequestError("a search ended before its last document.");
        if (hits.length === 0) return;
        remaining -= hits.length;
        yield hits;
        reply = await this.client.send({ ...scroll, body: { scroll: KEEP_ALIVE, scroll_id: id } }, signal);
      }
    } finally {
      // A scroll that cannot be deleted expires by itself.
      const request = { ...scroll, method: "DELETE", body: { scroll_id: id } } as const;
      if (id) await this.client.send(request, AbortSignal.timeout(CLEANUP_TIMEOUT_MS)).catch(() => {});
    }
  }

  put(documents: readonly Document[], signal: AbortSignal): Promise<BulkFaults> {
    const items = documents.map(({ id, source }) => `${JSON.stringify({ index: { _id: id } })}\n${source}\n`);
    return this.#sendBulk("index", items, signal);
  }

  /** Deletes documents. A missing document or index is no error. */
  delete(addresses: readonly DocumentAddress[], signal: AbortSignal): Promise<BulkFaults> {
    const items = addresses.map(
      ({ id, index, routing }) => `${JSON.stringify({ delete: { _id: id, _index: index, routing } })}\n`,
    );
    return this.#sendBulk("delete", items, signal);
  }

  async #sendBulk(action: "index" | "delete", items: readonly string[], signal: AbortSignal): Promise<BulkFaults> {
    if (items.length === 0) return [];
    const bulkBody = items.join("");
    const reply = await this.client.send({ method: "POST", path: `${this.#path}/_bulk`, bulkBody }, signal);
    return pickList(reply, ["items"], [action, "status"], [action, "error"]).map(([status, error]) => {
      if (error === undefined || (action === "delete" && String(status) === "404")) return undefined;
      if (String(status) !== "400" || INDEX_ERRORS.test(describeError(error)))
        throw new RequestError(describeError(error));
      return new RecordError("output-failed", `${parseErrorReason(error)}.`);
    });
  }
}

function parseHits(reply: Buffer): Hit[] {
  const [timedOut, ...counts] = pickJson(reply, ["timed_out"], ["_shards"], ["_clusters"]) ?? [];
  const isIncomplete = (json: Buffer | undefined): boolean => {
    const { total, successful, failed } = JSON.parse(String(json ?? "{}"));
    return successful !== total || failed > 0;
  };
  if (String(timedOut) !== "false" || counts.some(isIncomplete))
    throw new RequestError("a search did not reach every shard.");
  const hits = pickList(reply, ["hits", "hits"], ["_id"], ["_source"], ["_index"], ["_routing"]);
  return hits.map(([id, source, index, routing]) => ({
    ...parseDocument(id, source),
    index: index && JSON.parse(String(index)),
    routing: routing && JSON.parse(String(routing)),
  }));
}

/** Formats one of the server's `error` objects as its type and its reason. */
function describeError(error: Buffer | undefined): string {
  if (error === undefined) return "";
  return `${JSON.parse(String(pickJson(error, ["type"])?.[0] ?? '""'))}: ${parseErrorReason(error)}`;
}

function parseDocument(id: Buffer | undefined, source: Buffer | undefined): Document {
  if (source === undefined) throw new RequestError("the index does not keep _source.", { isPermanent: true });
  return { id: JSON.parse(String(id)), source };
}

function pickList(reply: Buffer, path: string[], ...paths: string[][]): (Buffer | undefined)[][] {
  const list = pickJson(reply, path)?.[0];
  const items = list && pickEach(list, ...paths);
  if (items === undefined) throw new RequestError(`its reply has no ${path.join(".")}.`);
  return items;
}
