// The binlog of MySQL or MariaDB. An offset is a GTID set, which survives a failover, where a file's position does not.

import { randomInt } from "node:crypto";
import { connect } from "node:net";
import ZongJi from "@vlasky/zongji";
import { ConfigError } from "../../../base/errors.js";
import type { Endpoint } from "../../../io/net/endpoint.js";
import { setTlsHost } from "../../../io/net/private-apis.js";
import type { Session } from "../driver.js";
import { createConnectionOptions } from "../mysql-client.js";
import type { BinlogTable } from "./binlog-decoder.js";
import { BinlogDecoder } from "./binlog-decoder.js";
import type { ChangeQueue } from "./change-queue.js";
import type { DatabaseLog, FollowedTable, LogConnection } from "./contract.js";

const HEARTBEAT_NANOS = 200_000_000;
/** The server's error for a position that its log no longer has, or never had. */
const CANNOT_READ_BINLOG = 1236;

/** The values that settings must have, where the server has those settings. */
const SETTINGS: Readonly<Record<string, string>> = {
  log_bin: "ON",
  binlog_format: "ROW",
  binlog_row_image: "FULL",
  // With less, the columns of rows from before an ALTER would be mixed up.
  binlog_row_metadata: "FULL",
  gtid_mode: "ON",
  binlog_transaction_compression: "OFF",
  binlog_row_value_options: "",
};

const literal = (text: string): string => `_utf8mb4 X'${Buffer.from(text).toString("hex")}'`;

/** Describes the server, and the table as its log names it. */
interface Server {
  readonly isMariaDb: boolean;
  readonly statusQuery: string;
}

export function createMysqlLog(table: FollowedTable): DatabaseLog {
  const [name, schema] = table.name.split(".").reverse();
  const isTable = (schemaColumn: string): string =>
    `${schemaColumn} = ${schema === undefined ? "DATABASE()" : literal(schema)} AND TABLE_NAME = ${literal(name!)}`;

  async function describe(session: Session): Promise<Server & BinlogTable & { readonly isView: boolean }> {
    const version = (await session.queryTexts("SELECT VERSION()"))[0]![0]!;
    const isMariaDb = /mariadb/i.test(version);
    const hasNewNames = !isMariaDb && version.localeCompare("8.2", "en", { numeric: true }) > 0;
    const [[ownSchema, ownName, type]] = (await session.queryTexts(`SELECT TABLE_SCHEMA, TABLE_NAME, TABLE_TYPE
      FROM information_schema.TABLES WHERE ${isTable("TABLE_SCHEMA")} ORDER BY CAST(TABLE_NAME AS BINARY) = ${literal(name!)} DESC`)) as [
      string[],
    ];
    const types = await session.queryTexts(
      `SELECT COLUMN_NAME, COLUMN_TYPE FROM information_schema.COLUMNS WHERE ${isTable("TABLE_SCHEMA")}`,
    );
    const statusQuery = hasNewNames ? "SHOW BINARY LOG STATUS" : "SHOW MASTER STATUS";
    return {
      isMariaDb,
      statusQuery,
      isView: type === "VIEW",
      schema: ownSchema!,
      name: ownName!,
      keys: table.keys,
      columnTypes: new Map(types as [string, string][]),
    };
  }

  async function check(session: Session): Promise<string[]> {
    const { statusQuery, isView, schema } = await describe(session);
    const names = Object.keys(SETTINGS).map((setting) => `'${setting}'`);
    const settings = new Map(
      (await session.queryTexts(`SHOW GLOBAL VARIABLES WHERE Variable_name IN (${names})`)) as [string, string][],
    );
    const problems = [...settings].flatMap(([setting, value]) =>
      value === SETTINGS[setting] ? [] : `Its ${setting} is ${value}. Set it to ${SETTINGS[setting] || "''"}.`,
    );
    if (!settings.has("binlog_row_metadata"))
      problems.push("Following needs MySQL 8.0, MariaDB 10.5, or a later version.");
    if (isView) problems.push(`${table.name} is a view, whose changes are not logged. Use mode: preload.`);
    const grants = (await session.queryTexts("SHOW GRANTS"))
      .flat()
      .filter((grant) => grant!.includes(" ON *.* "))
      .join();
    if (
      ![/ALL PRIV|REPLICATION (SLAVE|REPLICA)(,| ON)/, /ALL PRIV|SUPER|REPLICATION CLIENT|BINLOG MONITOR/].every(
        (grant) => grant.test(grants),
      )
    )
      problems.push("The user may not read the binlog. Run: GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO …");
    if (problems.length > 0) throw new ConfigError(...problems);
    const [, , only, ignored] = (await session.queryTexts(statusQuery))[0]!;
    if ((only && !only.split(",").includes(schema)) || ignored?.split(",").includes(schema))
      throw new ConfigError(
        `The server does not log the database ${schema}. Change its binlog-do-db or binlog-ignore-db.`,
      );
    const cascades = await session.queryTexts(`SELECT CONSTRAINT_NAME FROM information_schema.REFERENTIAL_CONSTRAINTS
      WHERE ${isTable("CONSTRAINT_SCHEMA")} AND CONCAT(UPDATE_RULE, DELETE_RULE) REGEXP 'CASCADE|SET'`);
    return cascades.map(
      ([constraint]) => `the binlog omits what the foreign key ${constraint} cascades, so such changes are missed.`,
    );
  }

  return {
    check,
    // Every ALTER is in the binlog.
    readSchema: async () => "",
    connect: async (session, _replica, signal) => new BinlogConnection(table.endpoint, await describe(session), signal),
  };
}

/** Returns a text that sorts as the position does. A file's name ends with its number. */
function formatPosition(file: string, position: number | string): string {
  return [file.split(".").at(-1), position].map((part) => String(part).padStart(16, "0")).join(" ");
}

class BinlogConnection implements LogConnection {
  constructor(
    private readonly endpoint: Endpoint,
    private readonly server: Server & BinlogTable,
    private readonly signal: AbortSignal,
  ) {}

  /** MariaDB itself refuses a position that it never had, and both refuse one that they have purged. */
  async canResume(session: Session, offset: string): Promise<boolean> {
    return this.server.isMariaDb || this.#hasExecuted(session, offset);
  }

  async beginSnapshot(session: Session): Promise<string> {
    if (!this.server.isMariaDb)
      return (await session.queryTexts("SELECT @@GLOBAL.gtid_executed"))[0]![0]!.replace(/\s/g, "");
    const [file, position] = await beginMariaDbSnapshot(session);
    return (await session.queryTexts(`SELECT BINLOG_GTID_POS(${literal(file)}, ${Number(position)})`))[0]![0]!;
  }

  async start(session: Session, offset: string, queue: ChangeQueue): Promise<void> {
    const { endpoint, server, signal } = this;
    const [file, position] = (await session.queryTexts(server.statusQuery))[0]!;
    const end = formatPosition(file!, position!);
    const stream = () => {
      const socket = connect({ host: endpoint.host, port: endpoint.port, noDelay: true, keepAlive: true, signal });
      setTlsHost(socket, endpoint.host);
      return socket;
    };
    const binlog = new ZongJi({ ...createConnectionOptions(endpoint), stream, dateStrings: true, timezone: "Z" });
    const decoder = new BinlogDecoder(server, queue);
    binlog.on("error", (error: Error & { errno?: number }) => {
      if (error.errno === CANNOT_READ_BINLOG && !/same server_(uu)?id/i.test(error.message))
        queue.requireRebuild(`it cannot send its log (${error.message})`);
      // The library skips what it cannot decode, such as a transaction that a session has compressed.
      else if (error.errno === undefined && !("code" in error))
        queue.requireRebuild(`a part of its log cannot be read (${error.message})`);
      else queue.fail(error);
    });
    binlog.on("ready", () => {
      const connection = binlog.connection!;
      connection.query(`SET @master_heartbeat_period = ${HEARTBEAT_NANOS}`, () => {});
      queue.flow = connection;
      queue.readOffset = () => binlog.gtidSet ?? offset;
    });
    let currentFile = "";
    binlog.on("binlog", (event) => {
      if ("binlogName" in event) currentFile = event.binlogName;
      const at = formatPosition(currentFile, event.nextPosition);
      decoder.decode(event, server.isMariaDb ? at : event.gtid!);
      queue.onMessage(event.getTypeName() !== "Rotate" && at >= end);
    });
    signal.addEventListener("abort", () => binlog.stop());
    binlog.start({
      serverId: randomInt(2 ** 30, 2 ** 31),
      gtidSet: offset,
      includeSchema: { [server.schema]: [server.name] },
    });
  }

  /** A transaction is its GTID in MySQL, and a position within it in MariaDB. */
  async areVisible(session: Session, transactions: readonly string[]): Promise<boolean> {
    if (!this.server.isMariaDb) return this.#hasExecuted(session, transactions.join());
    const visible = formatPosition(...(await beginMariaDbSnapshot(session)));
    await session.queryTexts("COMMIT");
    return transactions.at(-1)! <= visible;
  }

  async #hasExecuted(session: Session, gtids: string): Promise<boolean> {
    return (await session.queryTexts(`SELECT GTID_SUBSET(${literal(gtids)}, @@GLOBAL.gtid_executed)`))[0]![0] === "1";
  }
}

/** Begins a transaction, and returns the end of the part of the binlog that it sees. */
async function beginMariaDbSnapshot(session: Session): Promise<[file: string, position: string]> {
  await session.queryTexts("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ");
  await session.queryTexts("START TRANSACTION WITH CONSISTENT SNAPSHOT");
  const status = new Map((await session.queryTexts("SHOW STATUS LIKE 'Binlog_snapshot_%'")) as [string, string][]);
  return [status.get("Binlog_snapshot_file")!, status.get("Binlog_snapshot_position")!];
}
