import type { Clock } from "../../../base/clock.js";
import { sleep } from "../../../base/clock.js";
import { RequestError } from "../../../base/errors.js";
import { formatDuration } from "../../../base/units.js";
import type { Rows } from "../../../model/row.js";
import type { SourceContext } from "../../context.js";
import { ResultBuilder } from "../../result-builder.js";
import type { Session, SqlCell } from "../driver.js";
import type { OpenRelation } from "../projection.js";
import { scanRelation } from "../projection.js";
import type { SessionPool } from "../sessions.js";
import type { ChangeBatch } from "./change-queue.js";
import { ChangeQueue } from "./change-queue.js";
import type { DatabaseLog, LogConnection } from "./contract.js";

/** What a follower needs from the table's ordinary source. */
export interface FollowedSource {
  readonly sessions: SessionPool;
  readonly context: SourceContext;
  /** Reads the table's columns afresh, also for later lookups. */
  describe(signal: AbortSignal): Promise<OpenRelation>;
  /** Returns the rows whose key columns have these values. */
  select(keys: SqlCell[][], signal: AbortSignal): Promise<Rows>;
  createLog(relation: OpenRelation): Promise<DatabaseLog>;
}

/** Some changed keys: as the database has them, and as rows with only the key columns, to which `types` has applied. */
export interface KeyPage {
  readonly cells: SqlCell[][];
  readonly rows: Rows;
}

interface ChangedKeys extends Omit<ChangeBatch, "keys" | "transactions"> {
  readonly pages: Iterable<KeyPage>;
}

/** A healthy log sends a heartbeat at least every second. */
const SILENCE_MS = 5000;
const QUERY_TIMEOUT_MS = 10_000;
/** The first page also waits for PostgreSQL to create the slot, and that waits for the running transactions. */
const PAGE_TIMEOUT_MS = 60_000;
const SCHEMA_POLL_MS = 1000;
const KEYS_PER_PAGE = 500;
const MAX_VISIBILITY_POLL_MS = 100;

/** One connection to a database's log, with a time limit on each wait. The caller must close it. */
export class LogReader {
  /** The table's schema when the reader was opened. */
  schema = "";
  readonly signal: AbortSignal;
  readonly #closing = new AbortController();
  readonly #clock: Clock;
  #parts:
    | { readonly relation: OpenRelation; readonly log: DatabaseLog; readonly connection: LogConnection }
    | undefined;

  constructor(
    private readonly source: FollowedSource,
    private readonly parentSignal: AbortSignal,
  ) {
    this.signal = this.#closing.signal;
    this.#clock = source.context.runtime.clock;
    parentSignal.addEventListener("abort", this.close);
  }

  /** Checks the server and connects. Returns warnings. */
  open(id: string, isDurable: boolean): Promise<string[]> {
    this.parentSignal.throwIfAborted();
    return this.#use(async (session) => {
      const log = await this.source.createLog(await this.source.describe(this.signal));
      const warnings = await log.check(session);
      const connection = await log.connect(session, { id, isDurable }, this.signal);
      // The schema is read before the columns, so that a change between the two is noticed.
      this.schema = await log.readSchema(session);
      this.#parts = { relation: await this.source.describe(this.signal), log, connection };
      return warnings;
    });
  }

  canResume(offset: string): Promise<boolean> {
    return this.#use((session) => this.#parts!.connection.canResume(session, offset));
  }

  /** Yields the table's rows, unless `withRows` is false, and returns the offset from which the log goes on. */
  async *snapshot(withRows: boolean): AsyncGenerator<Rows, string> {
    const { relation, connection } = this.#parts!;
    const { sessions, context } = this.source;
    let offset = "";
    const pages = sessions.stream(this.signal, async function* (session) {
      offset = await connection.beginSnapshot(session);
      if (withRows) yield* scanRelation({ ...relation, session }, context);
      await session.queryTexts("COMMIT");
    });
    const readPage = () => this.limit(pages.next(), PAGE_TIMEOUT_MS);
    for (let next = await readPage(); !next.done; next = await readPage()) yield next.value;
    return offset;
  }

  /** Yields the changes after an offset, each once queries can see it. It never ends, but throws in an outage. */
  async *follow(offset: string): AsyncGenerator<ChangedKeys> {
    const { log, connection } = this.#parts!;
    const queue = new ChangeQueue(offset);
    await this.#use((session) => connection.start(session, offset, queue));
    for (let polledAtMs = this.#clock.now(); ; ) {
      if (this.#clock.now() - polledAtMs >= SCHEMA_POLL_MS) {
        polledAtMs = this.#clock.now();
        if (this.schema !== (await this.#use((session) => log.readSchema(session))))
          queue.requireRebuild(TABLE_ALTERED);
      }
      const { keys, transactions, ...batch } = await this.limit(queue.take(), SILENCE_MS);
      if (keys.length > 0) await this.#use((session) => this.#awaitVisible(session, transactions));
      yield { ...batch, pages: this.#toPages(keys) };
    }
  }

  acknowledge(offset: string): void {
    this.#parts!.connection.acknowledge?.(offset);
  }

  /** Rejects if a promise takes too long, or the reader is closed. */
  limit<Result>(promise: Promise<Result>, timeoutMs = QUERY_TIMEOUT_MS): Promise<Result> {
    const { signal } = this;
    return new Promise((resolve, reject) => {
      const onAbort = (): void => reject(signal.reason);
      const cancel = this.#clock.after(
        timeoutMs,
        () => reject(new RequestError(`no answer within ${formatDuration(timeoutMs)}`)),
        { isBackground: true },
      );
      if (signal.aborted) onAbort();
      signal.addEventListener("abort", onAbort);
      void promise.then(resolve, reject).finally(() => {
        cancel();
        signal.removeEventListener("abort", onAbort);
      });
    });
  }

  readonly close = (): void => {
    this.parentSignal.removeEventListener("abort", this.close);
    this.#closing.abort();
    this.source.sessions.endIdle();
  };

  #use<Result>(task: (session: Session) => Promise<Result>): Promise<Result> {
    return this.limit(this.source.sessions.use(this.signal, task));
  }

  async #awaitVisible(session: Session, transactions: readonly string[]): Promise<void> {
    for (let waitMs = 1; !(await this.#parts!.connection.areVisible(session, transactions)); waitMs *= 2)
      await sleep(this.#clock, Math.min(waitMs, MAX_VISIBILITY_POLL_MS), this.signal);
  }

  *#toPages(keys: readonly SqlCell[][]): Generator<KeyPage> {
    const { projection } = this.#parts!.relation;
    for (let at = 0; at < keys.length; at += KEYS_PER_PAGE) {
      const builder = new ResultBuilder(this.source.context);
      const cells = keys.slice(at, at + KEYS_PER_PAGE);
      yield { cells, rows: projection.addRows(cells, builder, projection.keys).toResult().rows };
    }
  }
}

export const TABLE_ALTERED = "the table has been altered or truncated";
