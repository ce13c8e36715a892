// PostgreSQL's logical replication, with the built-in plugin pgoutput. An offset is an LSN, in decimal.

import { createHash } from "node:crypto";
import { Socket } from "node:net";
import { Client } from "pg";
import { type Pgoutput, PgoutputPlugin } from "pg-logical-replication";
import { ConfigError, RequestError } from "../../../base/errors.js";
import { findDriverSocket } from "../../../io/net/private-apis.js";
import type { Session } from "../driver.js";
import { createClientOptions, parseTextCells, quoteName, SESSION_SETTINGS } from "../postgres-client.js";
import type { ChangeQueue } from "./change-queue.js";
import type { DatabaseLog, FollowedTable, LogConnection } from "./contract.js";
import { TABLE_ALTERED } from "./log-reader.js";

const STATUS_EVERY_MS = 1000;
const [XLOG_DATA, KEEPALIVE, STANDBY_STATUS] = Buffer.from("wkr");
/** The bytes before the payload of an XLogData message, and the length of a status update. */
const [XLOG_HEADER_BYTES, STATUS_BYTES] = [25, 34];
/** The codes for a publication that another replica has just created. */
const ALREADY_EXISTS = ["42710", "23505"];
const MAX_NAME_LENGTH = 40;

const literal = (text: string): string => `E'${text.replace(/['\\]/g, "$&$&")}'`;
const parseLsn = (text: string): bigint =>
  text.split("/").reduce((lsn, half) => (lsn << 32n) + BigInt(`0x${half}`), 0n);
const formatLsn = (lsn: bigint): string => `${(lsn >> 32n).toString(16)}/${BigInt.asUintN(32, lsn).toString(16)}`;

export function createPostgresLog(table: FollowedTable, givenPublication: string | undefined): DatabaseLog {
  const relation = `${literal(table.from)}::regclass`;
  const digest = createHash("sha256").update(table.name).digest("hex").slice(0, 8);
  const publication =
    givenPublication ?? `sidejoin_${table.name.toLowerCase().replace(/\W/g, "_").slice(0, MAX_NAME_LENGTH)}_${digest}`;
  const createPublication = `CREATE PUBLICATION ${quoteName(publication)} FOR TABLE ${table.from} WITH (publish_via_partition_root = true)`;
  const withPartitions = `(SELECT ${relation} UNION SELECT relid FROM pg_partition_tree(${relation}))`;
  /** Null if there is no such publication, and else whether it has every change of the table. */
  const isPublished = `(SELECT pubinsert AND pubupdate AND pubdelete AND pubtruncate AND EXISTS (
      SELECT FROM pg_publication_tables t WHERE t.pubname = p.pubname AND format('%I.%I', schemaname, tablename)::regclass = ${relation}
      AND to_jsonb(t) ->> 'rowfilter' IS NULL)
    FROM pg_publication p WHERE pubname = ${literal(publication)})`;

  async function check(session: Session): Promise<string[]> {
    const [walLevel, mayReplicate, kind, isParent, mayPublish, published] = (
      await session.queryTexts(`SELECT current_setting('wal_level'),
        (SELECT bool_or(rolsuper OR rolreplication) FROM pg_roles WHERE rolname = current_user)
          OR EXISTS (SELECT FROM pg_roles WHERE rolname = 'rds_replication' AND pg_has_role(oid, 'member')),
        concat(relkind, relpersistence), relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = pg_class.oid),
        pg_has_role(relowner, 'usage') AND has_database_privilege(current_database(), 'create'),
        ${isPublished} FROM pg_class WHERE oid = ${relation}`)
    )[0]!;
    const problems: string[] = [];
    if (walLevel !== "logical")
      problems.push(`Its wal_level is ${walLevel}. Set it to logical, and restart the server.`);
    if (mayReplicate !== "t") problems.push("The user may not replicate. Run: ALTER ROLE … REPLICATION");
    if (kind !== "rp" && kind !== "pp")
      problems.push(`${table.name} is a view, or a table that is not logged. Use mode: preload.`);
    else if (isParent === "t")
      problems.push(
        `Other tables inherit from ${table.name}, and their changes are not logged as its own. Use mode: preload.`,
      );
    else problems.push(...(await checkIdentity(session)));
    if (published === "f")
      problems.push(`The publication ${publication} lacks some changes of ${table.name}. Name another, or drop it.`);
    if (published === null && mayPublish !== "t")
      problems.push(`The user may not create the publication. As the table's owner, run: ${createPublication}`);
    if (problems.length > 0) throw new ConfigError(...problems);
    return [];
  }

  /** Checks that an update or a delete logs the old key. Without any identity, publishing would make those fail. */
  async function checkIdentity(session: Session): Promise<string[]> {
    const tables = await session.queryTexts(`SELECT c.oid::regclass, (
        SELECT json_agg(attname) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND attgenerated = '' AND (relreplident = 'f' OR EXISTS (
          SELECT FROM pg_index WHERE indrelid = c.oid AND attnum = ANY(indkey[0:indnkeyatts - 1]) AND indimmediate
          AND CASE relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END)))
      FROM pg_class c WHERE c.oid IN ${withPartitions}`);
    return tables.flatMap(([name, columns]) => {
      const lacking = table.keys.find((key) => !JSON.parse(columns ?? "[]").includes(key.name));
      return lacking
        ? `The replica identity of ${name} lacks the key ${lacking.name}. Run: ALTER TABLE ${name} REPLICA IDENTITY FULL`
        : [];
    });
  }

  return {
    check,
    // A new file shows a rewrite, whose rows are not logged as changes.
    readSchema: async (session) =>
      (
        await session.queryTexts(`SELECT md5(concat(${isPublished},
          (SELECT string_agg(concat_ws(' ', oid, relfilenode, relreplident), ',' ORDER BY oid) FROM pg_class WHERE oid IN ${withPartitions}),
          (SELECT string_agg(concat_ws(' ', attname, atttypid, atttypmod), ',' ORDER BY attnum) FROM pg_attribute WHERE attrelid = ${relation})))`)
      )[0]![0]!,
    async connect(session, replica, signal) {
      const [[published, oid]] = (await session.queryTexts(`SELECT ${isPublished}, ${relation}::oid`)) as [string[]];
      if (published === null)
        await session.queryTexts(createPublication).catch((error: unknown) => {
          if (!ALREADY_EXISTS.includes(Object(error).code)) throw error;
        });
      const connection = new ReplicationConnection({ ...table, oid: Number(oid), publication }, replica, signal);
      await connection.ready;
      return connection;
    },
  };
}

/** The library only parses pgoutput here, since its own client acknowledges one byte too many, and takes no snapshot. */
class ReplicationConnection implements LogConnection {
  readonly ready: Promise<unknown>;
  readonly #socket = new Socket();
  readonly #client: Client;
  readonly #plugin: PgoutputPlugin;
  #acknowledged = 0n;

  constructor(
    private readonly table: FollowedTable & { readonly oid: number; readonly publication: string },
    private readonly slot: { readonly id: string; readonly isDurable: boolean },
    signal: AbortSignal,
  ) {
    signal.throwIfAborted();
    signal.addEventListener("abort", () => this.#socket.destroy());
    this.#client = new Client({ ...createClientOptions(table.endpoint, this.#socket), ...{ replication: "database" } });
    // The error also reaches the command that it affects.
    this.#client.on("error", () => this.#socket.destroy());
    this.#plugin = new PgoutputPlugin({
      protoVersion: 1,
      publicationNames: [quoteName(table.publication).replaceAll("'", "''")],
    });
    this.ready = this.#client.connect().then(() => this.#client.query(SESSION_SETTINGS));
  }

  async canResume(session: Session, offset: string): Promise<boolean> {
    const [slot] = await session.queryTexts(`SELECT confirmed_flush_lsn FROM pg_replication_slots
      WHERE slot_name = ${literal(this.slot.id)} AND wal_status <> 'lost'`);
    return typeof slot?.[0] === "string" && parseLsn(slot[0]) <= BigInt(offset);
  }

  async beginSnapshot(session: Session): Promise<string> {
    const { id, isDurable } = this.slot;
    const existing = await session.queryTexts(`SELECT 1 FROM pg_replication_slots WHERE slot_name = ${literal(id)}`);
    if (existing.length > 0) await this.#client.query(`DROP_REPLICATION_SLOT ${quoteName(id)} WAIT`);
    const create = `CREATE_REPLICATION_SLOT ${quoteName(id)} ${isDurable ? "" : "TEMPORARY"} LOGICAL pgoutput EXPORT_SNAPSHOT`;
    const [slot] = (await this.#client.query<{ consistent_point: string; snapshot_name: string }>(create)).rows;
    await session.queryTexts("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY");
    await session.queryTexts(`SET TRANSACTION SNAPSHOT ${literal(slot!.snapshot_name)}`);
    return String(parseLsn(slot!.consistent_point));
  }

  async start(session: Session, offset: string, queue: ChangeQueue): Promise<void> {
    const end = parseLsn((await session.queryTexts("SELECT pg_current_wal_flush_lsn()"))[0]![0]!);
    const { connection } = this.#client;
    let lsn = BigInt(offset);
    let transaction: string | undefined;
    this.#acknowledged = lsn;
    queue.readOffset = () => String(lsn);
    queue.flow = findDriverSocket(connection);
    const advance = (to: bigint): void => {
      [lsn, transaction] = [to > lsn ? to : lsn, undefined];
    };
    const onData = (chunk: Buffer): void => {
      if (chunk[0] === KEEPALIVE && transaction === undefined) advance(chunk.readBigUInt64BE(1));
      const message = chunk[0] === XLOG_DATA ? this.#plugin.parse(chunk.subarray(XLOG_HEADER_BYTES)) : undefined;
      if (message?.tag === "begin") transaction = String(message.xid >>> 0);
      else if (message?.tag === "commit") advance(parseLsn(message.commitEndLsn!));
      else if (message !== undefined) this.#onChange(message, transaction!, queue);
      queue.onMessage(lsn >= end);
    };
    connection.on("copyData", ({ chunk }: { chunk: Buffer }) => {
      try {
        onData(chunk);
      } catch (error) {
        queue.fail(error);
      }
    });
    connection.once("replicationStart", () => {
      const timer = setInterval(() => this.#sendStatus(), STATUS_EVERY_MS).unref();
      this.#socket.once("close", () => clearInterval(timer));
      this.#sendStatus();
    });
    const onEnd = (error: unknown): void =>
      queue.fail(error instanceof Error ? error : new RequestError("it has ended the replication"));
    this.#plugin.start(this.#client, this.slot.id, formatLsn(lsn)).then(onEnd, onEnd);
  }

  async areVisible(session: Session, transactions: readonly string[]): Promise<boolean> {
    const snapshot = (await session.queryTexts("SELECT pg_current_snapshot()"))[0]![0]!;
    // The log has only the low 32 bits of a transaction's id, which wrap around.
    const [, next, ...running] = snapshot.match(/\d+/g)!.map((id) => Number(BigInt.asUintN(32, BigInt(id))));
    return transactions.map(Number).every((id) => ((id - next!) | 0) < 0 && !running.includes(id));
  }

  acknowledge(offset: string): void {
    this.#acknowledged = BigInt(offset);
  }

  #onChange(message: Pgoutput.Message, transaction: string, queue: ChangeQueue): void {
    const { oid, keys } = this.table;
    // The library's own parsers round numbers.
    if (message.tag === "relation") for (const column of message.columns) column.parser = (text) => text;
    if (message.tag === "truncate" && message.relations.some((one) => one?.relationOid >>> 0 === oid))
      queue.requireRebuild(TABLE_ALTERED);
    if (!("relation" in message) || message.relation.relationOid >>> 0 !== oid) return;
    const before = message.tag === "insert" ? null : (message.key ?? message.old);
    for (const row of [before, message.tag === "delete" ? null : message.new]) {
      // A large value that an update has not changed is only in the old key.
      const texts =
        row &&
        keys.map(({ name }): string | null | undefined => (row[name] === undefined ? before?.[name] : row[name]));
      if (texts === null) continue;
      if (texts.includes(undefined)) queue.requireRebuild(TABLE_ALTERED);
      else
        queue.addKey(
          parseTextCells(
            texts.map((text, i) => (keys[i]!.isPadded ? (text?.replace(/ +$/, "") ?? null) : text!)),
            keys,
          ),
          transaction,
        );
    }
  }

  /** Reports the acknowledged position, and asks for a reply, which is the heartbeat. */
  #sendStatus(): void {
    const status = Buffer.alloc(STATUS_BYTES);
    status[0] = STANDBY_STATUS!;
    for (const at of [1, 9, 17]) status.writeBigUInt64BE(this.#acknowledged, at);
    status[STATUS_BYTES - 1] = 1;
    (this.#client.connection as unknown as { sendCopyFromChunk(chunk: Buffer): void }).sendCopyFromChunk(status);
  }
}
