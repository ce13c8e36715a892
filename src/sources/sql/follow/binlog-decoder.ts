// Finds the changed keys of one table in binlog events.

import type { AnyBinlogEvent } from "@vlasky/zongji";
import type { SqlCell, SqlColumn } from "../driver.js";
import { formatFloat } from "../mysql-client.js";
import type { ChangeQueue } from "./change-queue.js";
import { TABLE_ALTERED } from "./log-reader.js";

/** A table as the binlog names it. */
export interface BinlogTable {
  readonly schema: string;
  readonly name: string;
  readonly keys: readonly SqlColumn[];
  /** Each column's SQL type. The binlog shows MariaDB's UUID and INET types only as bytes. */
  readonly columnTypes: ReadonlyMap<string, string>;
}

type Image = Readonly<Record<string, unknown>>;

const [JSON_TYPE, BLOB_TYPE, GEOMETRY_TYPE] = [245, 252, 255];
/** The statements that may name a table, and change neither its rows nor its columns. */
const HARMLESS_STATEMENT = /^\s*(ANALYZE|OPTIMIZE|FLUSH|GRANT|REVOKE|SAVEPOINT|(CREATE|DROP)( UNIQUE)? INDEX)\b/i;
/** The most keys that are remembered for one prepared XA transaction. */
const MAX_PREPARED_KEYS = 10_000;

export class BinlogDecoder {
  #transactionKeys: SqlCell[][] = [];
  /** The keys of each prepared XA transaction. Its rows are logged when it prepares, and change when it commits. */
  readonly #prepared = new Map<string, SqlCell[][]>();
  #lastXid = "";
  readonly #mention: RegExp;

  constructor(
    private readonly table: BinlogTable,
    private readonly queue: ChangeQueue,
  ) {
    this.#mention = new RegExp(`(?<![\\w$])${table.name.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&")}(?![\\w$])`, "i");
  }

  /** `transaction` identifies the event's transaction. */
  decode(event: AnyBinlogEvent, transaction: string): void {
    const type = event.getTypeName();
    if (type.endsWith("Gtid")) this.#transactionKeys = [];
    else if ("query" in event && type === "Query") this.#onStatement(event.query, transaction);
    else if ("onePhase" in event && event.onePhase) this.#prepared.delete(this.#lastXid);
    else if ("tableName" in event) this.#onTableMap(event.tableMap[event.tableId]!);
    else if ("rows" in event) {
      const images =
        type === "UpdateRows" ? (event.rows as Image[]).flatMap(({ before, after }) => [before, after]) : event.rows;
      for (const image of images as Image[]) this.#onImage(image, transaction);
    }
  }

  #onTableMap({
    columns,
    columnSchemas,
  }: {
    columns?: { type: number }[];
    columnSchemas: { COLUMN_NAME: string; COLUMN_TYPE: string }[];
  }): void {
    for (const [i, column] of columns!.entries()) {
      const schema = columnSchemas[i]!;
      const type = this.table.columnTypes.get(schema.COLUMN_NAME) ?? "";
      if (/^(uuid|inet[46])$/.test(type)) schema.COLUMN_TYPE = type;
      // These values are not needed, so they are skipped as bytes. The library cannot decode every one.
      if (column.type === JSON_TYPE || column.type === GEOMETRY_TYPE)
        [column.type, schema.COLUMN_TYPE] = [BLOB_TYPE, "blob"];
    }
  }

  #onImage(image: Image, transaction: string): void {
    const { keys } = this.table;
    if (!keys.every(({ name }) => name in image)) return void this.queue.requireRebuild(TABLE_ALTERED);
    const cells = keys.map((column) => toCell(image[column.name], column, this.table.columnTypes.get(column.name)));
    if (this.#transactionKeys.length <= MAX_PREPARED_KEYS) this.#transactionKeys.push(cells);
    this.queue.addKey(cells, transaction);
  }

  #onStatement(sql: string, transaction: string): void {
    const [, verb, xid = ""] = /^XA (\w+) (\S+)/.exec(sql) ?? [];
    if (verb === undefined) {
      // This also catches the writes of a session that logs statements in place of rows.
      if (this.#mention.test(sql) && !HARMLESS_STATEMENT.test(sql)) this.queue.requireRebuild(TABLE_ALTERED);
    } else if (verb === "END") {
      this.#lastXid = xid;
      if (this.#transactionKeys.length <= MAX_PREPARED_KEYS) this.#prepared.set(xid, this.#transactionKeys);
    } else if (verb !== "START") {
      const keys = this.#prepared.get(xid);
      this.#prepared.delete(xid);
      if (keys === undefined && verb === "COMMIT")
        this.queue.requireRebuild("an XA transaction has committed unknown changes");
      for (const cells of keys ?? []) this.queue.addKey(cells, transaction);
    }
  }
}

/** Converts a key's value to what a query returns for it. */
function toCell(value: unknown, { kind }: SqlColumn, sqlType = ""): SqlCell {
  if (value === null) return null;
  // An ENUM's invalid value has no label.
  if (value === undefined) return "";
  if (Buffer.isBuffer(value)) return kind === "integer" ? String(BigInt(`0x${value.toString("hex")}`)) : value;
  return sqlType.startsWith("float") ? formatFloat(value as number) : String(value);
}
