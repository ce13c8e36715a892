// Reading and writing the documents of one index. A reply that is only partly a success is a failure.
import { Fault, messageOf, SourceFailure } from "../../core/errors.js";
import { pick, pickEach } from "../../records/formats/json-text.js";
import { reasonOf, type SearchClient } from "./client.js";

export interface Document {
  readonly id: string;
  readonly source: Buffer;
}

type Aliases = Record<string, { readonly aliases?: Record<string, { readonly filter?: object }> }>;

const PAGE_SIZE = 2000;
const KEEP_ALIVE = "5m";
const CLEAN_UP_MS = 1000;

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
  async ask<Reply>(method: "GET" | "POST", endpoint: string, signal: AbortSignal): Promise<Reply> {
    // A pattern that matches no index is a missing index too.
    const request = { method, path: `${this.#path}/${endpoint}`, querystring: { allow_no_indices: false } };
    return JSON.parse((await this.client.send(request, signal)).toString());
  }

  /** Whether it is an alias with a filter, which `get` ignores. A user who may not ask is taken to have none. */
  async isFiltered(signal: AbortSignal): Promise<boolean> {
    if (!this.#mayAskAliases) return false;
    const indices = await this.ask<Aliases>("GET", "_alias", signal).catch((error: unknown) => {
      if (!(error instanceof SyntaxError || (error instanceof SourceFailure && error.isLasting))) throw error;
      // An index that is missing may yet come.
      this.#mayAskAliases = messageOf(error).startsWith("HTTP 404");
      return {};
    });
    return Object.values<Aliases[string]>(indices).some(({ aliases }) => aliases?.[this.index]?.filter !== undefined);
  }

  async get(ids: readonly string[], signal: AbortSignal): Promise<Document[]> {
    if (ids.length === 0) return [];
    const reply = await this.client.send({ method: "POST", path: `${this.#path}/_mget`, body: { ids } }, signal);
    const docs = listAt(reply, ["docs"], ["_id"], ["_source"], ["found"], ["error"]);
    // Only `found: false` is a miss.
    return docs.flatMap(([id, source, found, error]) => {
      if (found === undefined) throw new SourceFailure(reasonOf(error) ?? "a document is neither found nor missing.");
      return String(found) === "false" ? [] : documentOf(id, source);
    });
  }

  /** Every match, a page at a time. One that is likely to fit a page is first tried without a scroll, which costs more. */
  async *search(query: object, isFew: boolean, signal: AbortSignal): AsyncGenerator<Document[]> {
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
        if (hits.length === 0 && left > 0) throw new SourceFailure("a search ended before its last document.");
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
  async put(documents: readonly Document[], signal: AbortSignal): Promise<(Fault | undefined)[]> {
    if (documents.length === 0) return [];
    const bulkBody = documents
      .map(({ id, source }) => `${JSON.stringify({ index: { _id: id } })}\n${source}\n`)
      .join("");
    const reply = await this.client.send({ method: "POST", path: `${this.#path}/_bulk`, bulkBody }, signal);
    return listAt(reply, ["items"], ["index", "status"], ["index", "error"]).map(([status, error]) => {
      if (error !== undefined && String(status) !== "400") throw new SourceFailure(reasonOf(error)!);
      return error && new Fault("output-failed", `${reasonOf(error)}.`);
    });
  }
}

function hitsOf(reply: Buffer): Document[] {
  const [timedOut, ...counts] = pick(reply, ["timed_out"], ["_shards"], ["_clusters"]) ?? [];
  const isShort = (json: Buffer | undefined): boolean => {
    const { total, successful, failed } = JSON.parse(String(json ?? "{}"));
    return successful !== total || failed > 0;
  };
  if (String(timedOut) !== "false" || counts.some(isShort))
    throw new SourceFailure("a search did not reach every shard.");
  return listAt(reply, ["hits", "hits"], ["_id"], ["_source"]).map(([id, source]) => documentOf(id, source));
}

function documentOf(id: Buffer | undefined, source: Buffer | undefined): Document {
  if (source === undefined) throw new SourceFailure("the index does not keep _source.", { isLasting: true });
  return { id: JSON.parse(String(id)), source };
}

function listAt(reply: Buffer, path: string[], ...paths: string[][]): (Buffer | undefined)[][] {
  const list = pick(reply, path)?.[0];
  const items = list && pickEach(list, ...paths);
  if (items === undefined) throw new SourceFailure(`its reply has no ${path.join(".")}.`);
  return items;
}
