// A client for one table behind HBase's REST gateway. Row keys and columns are UTF-8.
import { RequestError } from "../../base/errors.js";
import { createHttpError, type HttpClient, type HttpRequest, requireBody } from "../../io/net/http-client.js";

export interface HbaseRow {
  readonly key: Buffer;
  readonly cells: (readonly [column: string, value: Buffer])[];
}

/** Keys, columns and values are base64. */
interface CellSet {
  readonly Row: readonly {
    readonly key: string;
    readonly Cell: readonly { readonly column: string; readonly $: string }[];
  }[];
}

/** Older gateways take no more than 8 KB of headers. */
const MAX_QUERY_BYTES = 7000;
const PAGE_CELLS = 10_000;
const CLEANUP_TIMEOUT_MS = 1000;
/** These words follow a table's name in the gateway's routes. A DELETE of the row "schema" would drop the table. */
const RESERVED_SEGMENTS = ["schema", "regions", "exists", "scanner", "multiget"];

export class Gateway {
  readonly #path: string;

  constructor(
    private readonly client: HttpClient,
    root: string,
    private readonly table: string,
  ) {
    this.#path = `${root.replace(/\/$/, "")}/${encodeURIComponent(table)}`;
  }

  /** Reads the table's column families. Throws if there is no such table. */
  async families(signal: AbortSignal): Promise<string[]> {
    const reply = await this.client.send({ path: `${this.#path}/schema` }, signal);
    if (reply.status === 404) throw new Error(`there is no table "${this.table}".`);
    const schema = JSON.parse(requireBody(reply).toString()) as { ColumnSchema: { name: string }[] };
    return schema.ColumnSchema.map(({ name }) => name);
  }

  async get(keys: readonly string[], signal: AbortSignal): Promise<HbaseRow[]> {
    const rows: HbaseRow[] = [];
    const queries: string[] = [];
    for (const key of keys.filter((key) => key !== "")) {
      // The gateway decodes a key twice. Except in a scanner, a final star means a prefix however it is escaped.
      const query = `row=${encodeURIComponent(encodeURIComponent(key))}&`;
      if (key.endsWith("*") || query.length > MAX_QUERY_BYTES) {
        for await (const page of this.#scan(key, Buffer.from(`${key}\0`), signal)) rows.push(...page);
      } else if (queries.length === 0 || queries.at(-1)!.length + query.length > MAX_QUERY_BYTES) queries.push(query);
      else queries[queries.length - 1] += query;
    }
    for (const query of queries) {
      const reply = await this.client.send({ path: `${this.#path}/multiget?${query.slice(0, -1)}` }, signal);
      // Some gateways answer 404 for a missing table as well as for missing rows.
      if (reply.status === 404) await this.families(signal);
      else rows.push(...parseRows(requireBody(reply)));
    }
    return rows;
  }

  /** Yields every row with a key prefix. The last key is verified, since a region error ends a scan silently. */
  async *scanAll(prefix: string, signal: AbortSignal): AsyncGenerator<HbaseRow[]> {
    const expected = await this.#readLastKey(prefix, signal);
    let reached: Buffer = Buffer.alloc(0);
    // UTF-8 has no byte 0xff, so this follows every key that has the prefix.
    const end = prefix ? Buffer.concat([Buffer.from(prefix), Buffer.of(0xff)]) : undefined;
    for await (const rows of this.#scan(prefix, end, signal)) {
      reached = rows.at(-1)?.key ?? reached;
      yield rows;
    }
    const isBeyond = (key: Buffer | undefined): boolean => key !== undefined && key.compare(reached) > 0;
    // The expected last row may have been deleted meanwhile, so the last key is read again.
    if (isBeyond(expected) && isBeyond(await this.#readLastKey(prefix, signal)))
      throw new RequestError("its scan ended before the last row. The gateway's log may say why.");
  }

  async #readLastKey(prefix: string, signal: AbortSignal): Promise<Buffer | undefined> {
    const from = prefix && `&startrow=${encodeURIComponent(`${prefix}\u{10ffff}`)}`;
    const reply = await this.client.send({ path: `${this.#path}/*?reversed=true&limit=1${from}` }, signal);
    // A proxy may allow only some routes.
    if (reply.status >= 400 && createHttpError(reply).isPermanent) return undefined;
    const key = parseRows(requireBody(reply))[0]?.key;
    return key?.toString().startsWith(prefix) ? key : undefined;
  }

  /** Yields whole rows, from a start key up to an end key or to the end of the table. */
  async *#scan(start: string, end: Buffer | undefined, signal: AbortSignal): AsyncGenerator<HbaseRow[]> {
    const body = JSON.stringify({
      batch: PAGE_CELLS,
      caching: 1000,
      // By default a scanner returns every version of a cell, the oldest last.
      maxVersions: 1,
      startRow: toBase64(start),
      endRow: end?.toString("base64"),
    });
    const created = await this.client.send({ method: "POST", path: `${this.#path}/scanner`, body }, signal);
    requireBody(created);
    // Only the scanner's id is used, since behind a proxy the rest of its address is unreachable.
    const path = `${this.#path}/scanner/${String(created.headers.location).split("/").at(-1)}`;
    try {
      // A page has a fixed number of cells, so its last row may continue in the next page.
      let unfinished: HbaseRow[] = [];
      for (;;) {
        const reply = await this.client.send({ path }, signal);
        if (reply.status === 204) break;
        const rows = mergeSplitRows([...unfinished, ...parseRows(requireBody(reply))]);
        unfinished = rows.splice(-1);
        yield rows;
      }
      yield unfinished;
    } finally {
      // A scanner that cannot be deleted expires by itself.
      await this.client.send({ method: "DELETE", path }, AbortSignal.timeout(CLEANUP_TIMEOUT_MS)).catch(() => {});
    }
  }

  async put(rows: readonly HbaseRow[], signal: AbortSignal): Promise<void> {
    const Row = rows.map(({ key, cells }) => ({
      key: toBase64(key),
      Cell: cells.map(([column, value]) => ({ column: toBase64(column), $: toBase64(value) })),
    }));
    const body = JSON.stringify({ Row });
    requireBody(await this.client.send({ method: "PUT", path: `${this.#path}/rows`, body }, signal));
  }

  /** Deletes a row's cell or, without a column, the whole row. */
  async delete(key: string, column: string | undefined, signal: AbortSignal): Promise<void> {
    const names = column === undefined ? [key] : [key, column];
    // Only gateways from 2.6 on accept base64 in a path, so it is used only where necessary.
    const isPlain = names.every((text) => /^[\w:-]+$/.test(text)) && !RESERVED_SEGMENTS.includes(key);
    const path = [this.#path, ...names.map((text) => (isPlain ? text : Buffer.from(text).toString("base64url")))];
    const headers: HttpRequest["headers"] = isPlain ? {} : { encoding: "b64" };
    requireBody(await this.client.send({ method: "DELETE", path: path.join("/"), headers }, signal));
  }
}

function toBase64(data: string | Buffer): string {
  return Buffer.from(data).toString("base64");
}

function parseRows(body: Buffer): HbaseRow[] {
  const fromBase64 = (text: string): Buffer => Buffer.from(text, "base64");
  return (JSON.parse(body.toString()) as CellSet).Row.map(({ key, Cell }) => ({
    key: fromBase64(key),
    cells: Cell.map(({ column, $ }) => [fromBase64(column).toString(), fromBase64($)] as const),
  }));
}

function mergeSplitRows(parts: readonly HbaseRow[]): HbaseRow[] {
  const rows: HbaseRow[] = [];
  for (const part of parts) {
    if (rows.at(-1)?.key.equals(part.key)) rows.at(-1)!.cells.push(...part.cells);
    else rows.push(part);
  }
  return rows;
}
