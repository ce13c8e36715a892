// What a SQL database's driver must do. sql-source.ts does the rest, once for all of them.

import type { Socket } from "node:net";
import type { ReplyGuard } from "../reply-guard.js";

/** What a column holds, as far as reading and asking for its values goes. */
export type SqlTypeClass =
  "integer" | "number" | "boolean" | "binary" | "json" | "date" | "wallTime" | "instant" | "text";

export interface SqlColumn {
  readonly name: string;
  readonly kind: SqlTypeClass;
  /** What selects it. */
  readonly expression: string;
  /** Whether it has a fixed width, as `CHAR(6)` has, so that trailing spaces are no part of its values. */
  readonly isPadded?: boolean;
  /** Whether keys are compared with its text, which no plain index serves. */
  readonly isComparedAsText?: boolean;
}

/** A value as the database spells it, or the bytes of a binary one. */
export type Cell = string | Buffer | null;

export interface Statement {
  readonly sql: string;
  readonly values?: unknown[];
}

export interface SqlIndex {
  readonly columns: readonly (string | null)[];
  readonly isUnique: boolean;
}

/** One connection. */
export interface Session<Column extends SqlColumn> {
  /** Destroying it ends whatever the session is doing. */
  readonly socket: Socket;
  readonly ready: Promise<unknown>;
  /** The columns of what follows a FROM. Those named may be used as keys. */
  describe(from: string, keys: readonly string[]): Promise<Column[]>;
  listIndexes(table: string): Promise<SqlIndex[]>;
  /** Each row has a cell for each of the columns. */
  query(statement: Statement, columns: readonly Column[]): Promise<Cell[][]>;
  pages(sql: string, columns: readonly Column[]): AsyncIterable<Cell[][]>;
  /** Has the server give up what it is doing, if losing the socket does not. */
  interrupt?(): void;
  end(): void;
}

export interface SqlDriver<Column extends SqlColumn> {
  /** Loads the library, and gives what opens a session with it. The guard is to watch its socket. */
  load(): Promise<(guard: ReplyGuard) => Session<Column>>;
  quote(name: string): string;
  /** What holds for the rows with any of some keys; undefined if no row can have one. Keys never become SQL text. */
  condition(columns: readonly Column[], keys: readonly Cell[][], isCaseless: boolean): Statement | undefined;
  /** What holds for the rows with exactly this key, whatever the collation. What it binds, it adds to `values`. */
  equality(columns: readonly Column[], key: readonly Cell[], values: unknown[]): string | undefined;
  upsert(table: string, columns: readonly Column[], rows: readonly Cell[][], unique: readonly string[]): Statement;
  /** What an error finds wrong with a row that was to be written, if it blames a row. */
  findRowProblem(error: unknown): string | undefined;
  /** Whether an error says that the database could not hold one of the keys asked for. */
  isUnfitKey?(error: unknown): boolean;
}

/** Whether a standard error code is of a class that blames data: cardinality, a value, a constraint or a trigger. */
export function isDataState(state: unknown): boolean {
  return typeof state === "string" && /^(2[123]|45)/.test(state);
}
