import { connect } from "node:net";
import type { Connection, FieldPacket } from "mysql2";
import * as z from "zod";
import { getMessage, RequestError } from "../../base/errors.js";
import { type Endpoint, parseEndpoint } from "../../io/net/endpoint.js";
import { urlOption } from "../../io/net/options.js";
import { findDriverSocket, setTlsHost } from "../../io/net/private-apis.js";
import { PAGE } from "../../io/net/replies.js";
import type { StoreSource } from "../../model/source.js";
import type { SourceContext } from "../context.js";
import { defineSource } from "../contract.js";
import { withRedaction } from "../redacting.js";
import type { ReplyGuard } from "../reply-guard.js";
import { type Cell, isDataState, type Session, type SqlColumn, type SqlDriver, type SqlTypeClass } from "./driver.js";
import { findColumn } from "./selection.js";
import { createSqlSource, SQL_KIND, sqlOptions } from "./sql-source.js";

const mysqlOptions = z.strictObject({
  type: z.literal("mysql"),
  url: urlOption("mysql|mariadb", "mysql://user@localhost:3306/shop").describe(
    "MySQL or MariaDB, such as `mysql://user@localhost:3306/shop`.",
  ),
  ...sqlOptions,
});

interface MysqlColumn extends SqlColumn {
  /** Of a key column that is text. */
  readonly collation?: { readonly charset: string; readonly name: string };
  /** Of single precision, in which 1.1 is not what it is as a double. */
  readonly isFloat: boolean;
  /** Whether it is a FLOAT that is selected as a double, since the server would print only 6 of its digits. */
  readonly isWidened: boolean;
  /** What a key is compared with. */
  readonly side: string;
}

type RawRow = (Buffer | null)[];

/** By the protocol's numbers for types. */
const KINDS: Readonly<Record<number, SqlTypeClass>> = {
  ...Object.fromEntries([1, 2, 3, 8, 9, 13, 16].map((type) => [type, "integer"])),
  ...Object.fromEntries([0, 4, 5, 246].map((type) => [type, "number"])),
  7: "instant",
  10: "date",
  11: "text",
  12: "wallTime",
  245: "json",
};
const FLOAT = 4;
const BIT = 16;
/** Also the type of ENUM, SET and BINARY. */
const CHAR = 254;
const BINARY_CHARSET = 63;
/** Truncated data, a column without a default, and a wrong value: faults of a row that have no SQLSTATE of their own. */
const DATA_ERRORS = [1265, 1364, 1366, 3819];
const SUBQUERY_HAS_ROWS = 1242;
/** A FLOAT that was not given a number of decimals. */
const ANY_DECIMALS = 31;

/** Whatever the server's defaults: without autocommit reads freeze and writes are lost, and a limit cuts a scan short. */
const SETTINGS = "SET time_zone = '+00:00', autocommit = 1, sql_select_limit = 9223372036854775807";
/** Without these, a write could cut a value short, or give the key 0 another number. */
const WRITE_MODES = ["STRICT_ALL_TABLES", "NO_AUTO_VALUE_ON_ZERO"];

export const mysql = defineSource({
  ...SQL_KIND,
  options: mysqlOptions,
  create: {
    lookup: mysqlSource,
    preload: mysqlSource,
    write: (options, context) => mysqlSource(options, context, true),
  },
});

function mysqlSource(options: z.output<typeof mysqlOptions>, context: SourceContext, isForWrites = false): StoreSource {
  const endpoint = parseEndpoint(options.url, options, context, 3306);
  const driver: SqlDriver<MysqlColumn> = {
    load: () =>
      import("mysql2").then(
        (library) => (guard) => openSession(library.createConnection, endpoint, guard, isForWrites),
      ),
    quote,
    condition(columns, keys, isCaseless) {
      // This collation ignores case and accents, and so finds all that fold to the key.
      const sides = columns.map((column) =>
        isCaseless && column.kind === "text"
          ? {
              ...column,
              side: `TRIM(CONVERT(${column.side} USING utf8mb4)) COLLATE utf8mb4_unicode_520_ci`,
              collation: undefined,
            }
          : column,
      );
      const tuples = keys.map((cells) => `(${cells.map((cell, i) => keyLiteralOf(cell, sides[i]!)).join()})`);
      return { sql: `(${sides.map(({ side }) => side).join()}) IN (${tuples.join()})` };
    },
    equality: (columns, key) =>
      columns
        .flatMap((column, i) => {
          const [own, asked] = [column.side, keyLiteralOf(key[i]!, column)];
          return [
            `${own} = ${asked}`,
            ...(column.collation ? [`CAST(${own} AS BINARY) = CAST(${asked} AS BINARY)`] : []),
          ];
        })
        .join(" AND "),
    upsert(table, columns, rows, unique) {
      const names = columns.map(({ name }) => quote(name));
      const tuples = rows.map((cells) => `(${cells.map((cell, i) => literalOf(cell, columns[i]!)).join()})`);
      // MySQL updates whichever row clashes on any unique index, by its collation. If that has another key, the
      // subquery fails the statement.
      const keys = unique.map(quote);
      const isSame = keys.map((key) => `CAST(${key} AS BINARY) <=> CAST(VALUES(${key}) AS BINARY)`).join(" AND ");
      const guard = `${keys[0]} = IF(${isSame}, ${keys[0]}, (SELECT 1 UNION SELECT 2))`;
      const updates = [
        guard,
        ...names.filter((name) => !keys.includes(name)).map((name) => `${name} = VALUES(${name})`),
      ];
      return {
        sql: `INSERT INTO ${table} (${names.join()}) VALUES ${tuples.join()} ON DUPLICATE KEY UPDATE ${updates.join()}`,
      };
    },
    findRowProblem(error) {
      const { sqlState, errno } = Object(error);
      if (errno === SUBQUERY_HAS_ROWS)
        return "It clashes with a row that has another key, by a unique index or by a collation.";
      return isDataState(sqlState) || DATA_ERRORS.includes(errno) ? getMessage(error) : undefined;
    },
  };
  return withRedaction(createSqlSource(driver, `MySQL at ${endpoint.address}`, options, context), endpoint.secrets);
}

function quote(name: string): string {
  return `\`${name.replaceAll("`", "``")}\``;
}

/** Text goes as hexadecimal, which no SQL mode can read as anything else. A number as text would compare as a double. */
function literalOf(cell: Cell, { kind }: MysqlColumn): string {
  if (cell === null) return "NULL";
  if (typeof cell !== "string") return `X'${cell.toString("hex")}'`;
  const isNumber = (kind === "integer" || kind === "number") && /^-?\d+(\.\d+)?$/.test(cell);
  return isNumber ? cell : `_utf8mb4 X'${Buffer.from(cell).toString("hex")}'`;
}

/** In the column's own character set a key can use its index, and an emoji cannot fail the batch. */
function keyLiteralOf(cell: Cell, column: MysqlColumn): string {
  const { collation } = column;
  const literal = literalOf(cell, column);
  if (column.isFloat && literal.length < 39) return `CAST(${literal} AS FLOAT)`;
  return collation ? `CONVERT(${literal} USING ${collation.charset}) COLLATE ${collation.name}` : literal;
}

function openSession(
  create: (options: object) => Connection,
  endpoint: Endpoint,
  guard: ReplyGuard,
  writes: boolean,
): Session<MysqlColumn> {
  const { host, port, username: user, password, tls, url } = endpoint;
  const socket = connect({ host, port, noDelay: true, keepAlive: true });
  setTlsHost(socket, host);
  guard.watch(socket);
  const connection = create({
    stream: socket,
    host,
    user,
    password,
    database: decodeURIComponent(url.pathname.slice(1)),
    ssl: tls && { ...tls, verifyIdentity: tls.rejectUnauthorized },
    // Without TLS, whoever is on the way could slip in a key of their own and read the password. On loopback nobody is.
    allowPublicKeyRetrieval:
      /^(localhost|127\.[\d.]+|::1)$/.test(host) || url.searchParams.get("allowPublicKeyRetrieval") === "true",
    charset: "utf8mb4",
    connectTimeout: 0,
    // The driver's own conversions round big numbers and read dates in the machine's zone.
    typeCast: false,
    rowsAsArray: true,
    flags: ["-LOCAL_FILES"],
  });
  // A failure also reaches the query that meets it.
  connection.on("error", () => socket.destroy());
  const run = (sql: string) =>
    new Promise<{ rows: RawRow[]; fields: FieldPacket[] }>((resolve, reject) => {
      connection.query(sql, (error, rows, fields) =>
        error ? reject(error) : resolve({ rows: rows as unknown as RawRow[], fields }),
      );
    });
  /** Doris and StarRocks take only literals in SET, so the server's own modes are read first. */
  async function configure(): Promise<void> {
    await run(SETTINGS);
    if (!writes) return;
    const own = String((await run("SELECT @@sql_mode")).rows[0]![0]).match(/\w+/g) ?? [];
    await run(`SET sql_mode = '${[...own, ...WRITE_MODES].join()}'`);
  }
  return {
    socket,
    ready: configure().then(
      () => guard.watch(findDriverSocket(connection)),
      (error: unknown) => Promise.reject(explain(error)),
    ),
    async describe(from, keys) {
      const columns = (await run(`SELECT * FROM ${from} LIMIT 0`)).fields.map(columnOf);
      for (const column of keys
        .flatMap((key) => findColumn(columns, key) ?? [])
        .filter(({ kind }) => kind === "text")) {
        const value = `MAX(${column.expression})`;
        const [charset, name] = (
          await run(`SELECT CHARSET(${value}), COLLATION(${value}) FROM ${from} WHERE FALSE`)
        ).rows[0]!.map(String);
        if (charset !== "binary")
          columns[columns.indexOf(column)] = { ...column, collation: { charset: charset!, name: name! } };
      }
      return columns;
    },
    async listIndexes(table) {
      const indexes = new Map<string, { columns: (string | null)[]; isUnique: boolean }>();
      for (const [, isRepeatable, name, , column] of (await run(`SHOW INDEX FROM ${table}`)).rows.map((row) =>
        row.map((cell) => cell && String(cell)),
      )) {
        indexes.set(name!, {
          columns: [...(indexes.get(name!)?.columns ?? []), column!],
          isUnique: isRepeatable === "0",
        });
      }
      return [...indexes.values()];
    },
    async query({ sql }, columns) {
      const { rows } = await run(sql);
      return columns.length === 0 ? [] : rows.map((row) => cellsOf(row, columns));
    },
    async *pages(sql, columns) {
      const rows = connection.query(sql).stream({ highWaterMark: PAGE.firstRows });
      // The driver tells a stream nothing of a lost connection.
      const fail = (error?: unknown): void =>
        void rows.destroy(error instanceof Error ? error : new Error("the connection was lost"));
      socket.once("close", fail);
      const page: Cell[][] = [];
      let sizeBytes = 0;
      for await (const row of rows) {
        sizeBytes += guard.renew();
        if (page.push(cellsOf(row, columns)) < PAGE.mostRows && sizeBytes < PAGE.sizeBytes) continue;
        yield page.splice(0);
        sizeBytes = 0;
      }
      socket.off("close", fail);
      yield page;
    },
    end: () => connection.end(() => {}),
  };
}

/** The driver's own advice names its options, and not ours. */
function explain(error: unknown): unknown {
  if (Object(error).code !== "PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED") return error;
  const fix = "Set tls or, on a network that you trust, add ?allowPublicKeyRetrieval=true to the url.";
  return new RequestError(`it cannot be sent the password safely. ${fix}`, { isLasting: true });
}

function columnOf({ name, columnType, characterSet, decimals, ...rest }: FieldPacket): MysqlColumn {
  const isJson = (rest as { extendedFormat?: string }).extendedFormat === "json";
  const kind = isJson ? "json" : (KINDS[columnType!] ?? (characterSet === BINARY_CHARSET ? "binary" : "text"));
  const isFloat = columnType === FLOAT;
  const isWidened = isFloat && decimals >= ANY_DECIMALS;
  const side = columnType === BIT ? `${quote(name)} + 0` : quote(name);
  const isPadded = columnType === CHAR && kind === "text";
  return { name, kind, isFloat, isWidened, isPadded, side, expression: isWidened ? `${side} + 0E0` : side };
}

function cellsOf(row: RawRow, columns: readonly MysqlColumn[]): Cell[] {
  return row.map((bytes, i) => {
    if (bytes === null || columns[i]!.kind === "binary") return bytes;
    return columns[i]!.isWidened ? shortestSingle(Number(bytes)) : bytes.toString();
  });
}

/** The fewest digits that are still the same number in single precision. */
function shortestSingle(value: number): string {
  let digits = 1;
  while (digits < 9 && Math.fround(Number(value.toPrecision(digits))) !== Math.fround(value)) digits++;
  return String(Number(value.toPrecision(digits)));
}
