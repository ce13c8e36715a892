// The contract of a database's own log: MySQL's binlog, or PostgreSQL's WAL. Only keys are taken from a log, and their
// rows are then read with the query of a direct lookup. So the values are the same in every mode, for every type.
import type { Endpoint } from "../../../io/net/endpoint.js";
import type { Session, SqlColumn } from "../driver.js";
import type { ChangeQueue } from "./change-queue.js";

/** The table whose changes are followed. */
export interface FollowedTable {
  readonly endpoint: Endpoint;
  /** The `table` option, and the same as SQL. */
  readonly name: string;
  readonly from: string;
  readonly keys: readonly SqlColumn[];
}

export interface DatabaseLog {
  /** Returns warnings, and changes nothing. @throws ConfigError that names each missing setting or grant. */
  check(session: Session): Promise<string[]>;
  /** Returns a text that changes whenever the table does in a way that the log does not show. */
  readSchema(session: Session): Promise<string>;
  /** Connects as a replica, until the signal aborts. The server keeps the position of a `durable` one under its id. */
  connect(
    session: Session,
    replica: { readonly id: string; readonly isDurable: boolean },
    signal: AbortSignal,
  ): Promise<LogConnection>;
}

export interface LogConnection {
  /** Returns whether the log still reaches back to an offset. */
  canResume(session: Session, offset: string): Promise<boolean>;
  /** Begins a transaction in the session, and returns an offset. The transaction sees all changes before the offset. */
  beginSnapshot(session: Session): Promise<string>;
  /** Starts to deliver the changes after an offset. */
  start(session: Session, offset: string, queue: ChangeQueue): Promise<void>;
  /** Returns whether queries see these transactions yet. A log has a commit a moment before they do. */
  areVisible(session: Session, transactions: readonly string[]): Promise<boolean>;
  /** Lets the server discard the log before an offset. */
  acknowledge?(offset: string): void;
}
