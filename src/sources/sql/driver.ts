// The contract of a SQL driver. sql-source.ts has the logic that all databases share.

import type { Socket } from "node:net";
import type { ReplyGuard } from "../reply-guard.js";

/** A column's type, in as much detail as reading and querying its values needs. */
export type SqlTypeClass =
  "integer" | "number" | "boolean" | "binary" | "json" | "date" | "wallTime" | "instant" | "text";

export interface SqlColumn {
  readonly name: string;
  readonly kind: SqlTypeClass;
  /** The SQL expression that selects the column. */
  readonly expression: string;
  /** Whether the column has a fixed width, like `CHAR(6)`, so that trailing spaces are only padding. */
  readonly isPadded?: boolean;
  /** Whether keys are compared with the column's text, which cannot use a plain index. */
  readonly isComparedAsText?: boolean;
}

/** A value in the database's text form, or the bytes of a binary value. */
export type SqlCell = string | Buffer | null;

export interface Statement {
  readonly sql: string;
  readonly values?: unknown[];
}

export interface SqlIndex {
  readonly columns: readonly (string | null)[];
  readonly isUnique: boolean;
}

/** One connection. */
export interface Session<Column extends SqlColumn = SqlColumn> {
  /** Destroying the socket aborts whatever the session is doing. */
  readonly socket: Socket;
  readonly ready: Promise<unknown>;
  /** Reads the columns of a FROM clause. Those named in `keys` are prepared for use as keys. */
  describe(from: string, keys: readonly string[]): Promise<Column[]>;
  listIndexes(table: string): Promise<SqlIndex[]>;
  /** Runs a statement, and returns rows that have a cell for each of the columns. */
  query(statement: Statement, columns: readonly Column[]): Promise<SqlCell[][]>;
  /** Runs a statement of sidejoin's own, and returns its cells as text. */
  queryTexts(sql: string): Promise<(string | null)[][]>;
  readPages(sql: string, columns: readonly Column[]): AsyncIterable<SqlCell[][]>;
  /** Cancels the running statement, on a server that does not do so when the socket closes. */
  interrupt?(): void;
  end(): void;
}

/** A driver may extend `SqlColumn`, since it is passed only the columns that its own sessions have described. */
export interface SqlDriver<Column extends SqlColumn = SqlColumn> {
  /** Loads the library, and returns a function that opens a session and has the guard watch its socket. */
  load(): Promise<(guard: ReplyGuard) => Session<Column>>;
  quote(name: string): string;
  /** Returns a condition for any of the keys, or undefined if no row can match. Keys never become SQL text. */
  matchAnyKey(columns: readonly Column[], keys: readonly SqlCell[][], isCaseless: boolean): Statement | undefined;
  /** Returns a condition for exactly this key, whatever the collation. Parameters are appended to `values`. */
  matchExactKey(columns: readonly Column[], key: readonly SqlCell[], values: unknown[]): string | undefined;
  upsert(table: string, columns: readonly Column[], rows: readonly SqlCell[][], unique: readonly string[]): Statement;
  /** Returns the problem with a written row, if the error blames a row. */
  findRowProblem(error: unknown): string | undefined;
  /** Checks whether an error means that the database cannot represent one of the requested keys. */
  isUnfitKey?(error: unknown): boolean;
}

/** Checks whether a SQLSTATE is of a class that blames data: cardinality, a value, a constraint or a trigger. */
export function isDataState(state: unknown): boolean {
  return typeof state === "string" && /^(2[123]|45)/.test(state);
}
