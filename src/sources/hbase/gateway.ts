// One table through HBase's REST gateway. Row keys and columns are UTF-8.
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
const CLEAN_UP_MS = 1000;
/** These follow a table's name in the gateway's own routes. A DELETE of the row "schema" would drop the table. */
const ROUTES = ["schema", "regions", "exists", "scanner", "multiget"];

export class Gateway {
  readonly #path: string;

  constructor(
    private readonly client: HttpClient,
    root: string,
    private readonly table: string,
  ) {
    this.#path = `${root.replace(/\/$/, "")}/${encodeURIComponent(table)}`;
  }

  /** @throws Error if there is no such table. */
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
      // The gateway decodes a key twice. A final star means a prefix however it is escaped, but not to a scanner.
      const query = `row=${encodeURIComponent(encodeURIComponent(key))}&`;
      if (key.endsWith("*") || query.length > MAX_QUERY_BYTES) {
        for await (const page of this.#scan(key, Buffer.from(`${key}\0`), signal)) rows.push(...page);
      } else if ((queries.at(-1)?.length ?? Infinity) + query.length > MAX_QUERY_BYTES) queries.push(query);
      else queries[queries.length - 1] += query;
    }
    for (const query of queries) {
      const reply = await this.client.send({ path: `${this.#path}/multiget?${query.slice(0, -1)}` }, signal);
      // Some gateways answer for a table that does not exist as they do for rows that do not.
      if (reply.status === 404) await this.families(signal);
      else rows.push(...rowsOf(requireBody(reply)));
    }
    return rows;
  }

  /** Every row whose key has a prefix. A gateway that meets an error in a region ends a scan as if it were done. */
  async *scanAll(prefix: string, signal: AbortSignal): AsyncGenerator<HbaseRow[]> {
    const expected = await this.#lastKey(prefix, signal);
    let reached: Buffer = Buffer.alloc(0);
    // UTF-8 has no byte 0xff, so this follows every key that has the prefix.
    const end = prefix ? Buffer.concat([Buffer.from(prefix), Buffer.of(0xff)]) : undefined;
    for await (const rows of this.#scan(prefix, end, signal)) {
      reached = rows.at(-1)?.key ?? reached;
      yield rows;
    }
    const isBeyond = (key: Buffer | undefined): boolean => key !== undefined && key.compare(reached) > 0;
    // That row may have been deleted meanwhile.
    if (isBeyond(expected) && isBeyond(await this.#lastKey(prefix, signal)))
      throw new RequestError("its scan ended before the last row. The gateway's log may say why.");
  }

  async #lastKey(prefix: string, signal: AbortSignal): Promise<Buffer | undefined> {
    const from = prefix && `&startrow=${encodeURIComponent(`${prefix}\u{10ffff}`)}`;
    const reply = await this.client.send({ path: `${this.#path}/*?reversed=true&limit=1${from}` }, signal);
    // A proxy may allow only some routes.
    if (reply.status >= 400 && createHttpError(reply).isLasting) return undefined;
    const key = rowsOf(requireBody(reply))[0]?.key;
    return key?.toString().startsWith(prefix) ? key : undefined;
  }

  /** Whole rows, from a key up to another or to the end. */
  async *#scan(start: string, end: Buffer | undefined, signal: AbortSignal): AsyncGenerator<HbaseRow[]> {
    const body = JSON.stringify({
      batch: PAGE_CELLS,
      caching: 1000,
      // By default a scanner gives every version of a cell, the oldest last.
      maxVersions: 1,
      startRow: base64(start),
      endRow: end?.toString("base64"),
    });
    const created = await this.client.send({ method: "POST", path: `${this.#path}/scanner`, body }, signal);
    requireBody(created);
    // Behind a proxy, the rest of the address is not one that can be reached.
    const path = `${this.#path}/scanner/${String(created.headers.location).split("/").at(-1)}`;
    try {
      // A page is so many cells, so its last row may go on in the next.
      let open: HbaseRow[] = [];
      for (;;) {
        const reply = await this.client.send({ path }, signal);
        if (reply.status === 204) break;
        const rows = joined([...open, ...rowsOf(requireBody(reply))]);
        open = rows.splice(-1);
        yield rows;
      }
      yield open;
    } finally {
      // One that cannot be deleted expires.
      await this.client.send({ method: "DELETE", path }, AbortSignal.timeout(CLEAN_UP_MS)).catch(() => {});
    }
  }

  async put(rows: readonly HbaseRow[], signal: AbortSignal): Promise<void> {
    const Row = rows.map(({ key, cells }) => ({
      key: base64(key),
      Cell: cells.map(([column, value]) => ({ column: base64(column), $: base64(value) })),
    }));
    requireBody(
      await this.client.send({ method: "PUT", path: `${this.#path}/rows`, body: JSON.stringify({ Row }) }, signal),
    );
  }

  /** Deletes a row's cell or, without a column, the whole row. */
  async delete(key: string, column: string | undefined, signal: AbortSignal): Promise<void> {
    const names = column === undefined ? [key] : [key, column];
    // Only gateways from 2.6 on take base64 in a path, so it is used only where it must be.
    const isPlain = names.every((text) => /^[\w:-]+$/.test(text)) && !ROUTES.includes(key);
    const path = [this.#path, ...names.map((text) => (isPlain ? text : Buffer.from(text).toString("base64url")))];
    const request: HttpRequest = {
      method: "DELETE",
      path: path.join("/"),
      headers: isPlain ? {} : { encoding: "b64" },
    };
    requireBody(await this.client.send(request, signal));
  }
}

function base64(data: string | Buffer): string {
  return Buffer.from(data).toString("base64");
}

function rowsOf(body: Buffer): HbaseRow[] {
  const bytesOf = (text: string): Buffer => Buffer.from(text, "base64");
  return (JSON.parse(body.toString()) as CellSet).Row.map(({ key, Cell }) => ({
    key: bytesOf(key),
    cells: Cell.map(({ column, $ }) => [bytesOf(column).toString(), bytesOf($)] as const),
  }));
}

function joined(parts: readonly HbaseRow[]): HbaseRow[] {
  const rows: HbaseRow[] = [];
  for (const part of parts) {
    if (rows.at(-1)?.key.equals(part.key)) rows.at(-1)!.cells.push(...part.cells);
    else rows.push(part);
  }
  return rows;
}
