import { parseDecimal } from "../../base/decimal.js";
import { ConfigError, RecordError } from "../../base/errors.js";
import { asSentence, quote } from "../../base/wording.js";
import { splitObject } from "../../formats/json/text.js";
import type { RowWrite } from "../../model/source.js";
import { jsonToCell } from "./cells.js";
import type { SqlCell, SqlColumn, SqlDriver, SqlIndex } from "./driver.js";
import { type BoundColumn, findColumn, type OpenRelation } from "./projection.js";

/** PostgreSQL binds no more values than this in one statement. */
const MAX_VALUES = 65_535;

/** Consecutive rows that have the same columns, and so share a statement. */
interface UpsertGroup {
  readonly columns: readonly BoundColumn[];
  readonly rows: { readonly put: RowWrite; readonly cells: SqlCell[] }[];
}

export type WriteFaults = Map<RowWrite, RecordError>;

export interface WriteTarget extends OpenRelation {
  /** The columns of each unique index by which a row may replace another. */
  readonly uniqueIndexes: readonly (readonly string[])[];
  readonly many: boolean;
}

/** Writes the columns that each row has, and returns the errors of the rows that the database rejects. */
export async function upsert(target: WriteTarget, puts: readonly RowWrite[]): Promise<WriteFaults> {
  const { driver, session, from, projection, uniqueIndexes } = target;
  const faults: WriteFaults = new Map();

  for (const { columns, rows } of groupRows(puts, projection.all, faults)) {
    const unique = uniqueIndexes.find((names) => names.every((name) => columns.some((column) => column.name === name)));
    if (unique === undefined) {
      const needed = uniqueIndexes[0]!.join(", ");
      const problem = `A row needs the columns of a unique index, or writing it twice would make two: ${needed}.`;
      for (const { put } of rows) faults.set(put, new RecordError("output-failed", problem));
      continue;
    }
    const send = (batch: typeof rows): Promise<unknown> => {
      const cells = batch.map((row) => row.cells);
      return session.query(driver.upsert(from, columns, cells, unique), []);
    };
    await isolateBadRows(rows, send, driver, faults);
  }
  return faults;
}

/** Sends rows in one statement. One bad row fails it, so the rows are then halved until the bad one is alone. */
export async function isolateBadRows<Row extends { readonly put: RowWrite }>(
  rows: Row[],
  send: (rows: Row[]) => Promise<unknown>,
  driver: SqlDriver,
  faults: WriteFaults,
): Promise<void> {
  try {
    await send(rows);
  } catch (error) {
    const problem = driver.findRowProblem(error);
    if (problem === undefined) throw error;
    if (rows.length === 1) return void faults.set(rows[0]!.put, new RecordError("output-failed", asSentence(problem)));
    await isolateBadRows(rows.slice(0, rows.length >> 1), send, driver, faults);
    await isolateBadRows(rows.slice(rows.length >> 1), send, driver, faults);
  }
}

/** Returns the usable unique indexes. Throws a `ConfigError` if there is none, as a retry would duplicate rows. */
export function findUniqueIndexes(indexes: readonly SqlIndex[], keys: readonly SqlColumn[], many: boolean): string[][] {
  const names = keys.map(({ name }) => name);
  // A part of an index that is an expression has no name.
  const isUsable = (column: string | null): boolean => column !== null && (many || names.includes(column));
  const usable = indexes.filter(({ columns, isUnique }) => isUnique && columns.every(isUsable));
  if (usable.length > 0) return usable.map(({ columns }) => columns as string[]);
  const onKey = many ? "" : ` on ${names.join(", ")}`;
  throw new ConfigError(`To be written to, the table needs a primary key or a unique index${onKey}.`);
}

function groupRows(puts: readonly RowWrite[], all: readonly BoundColumn[], faults: WriteFaults): UpsertGroup[] {
  const groups: UpsertGroup[] = [];
  for (const put of puts) {
    const members = [...splitObject(put.json)];
    const columns = members.flatMap(([name]) => findColumn(all, name) ?? []);
    const [unknownName] = members.find(([name]) => findColumn(all, name) === undefined) ?? [];
    if (unknownName !== undefined) {
      faults.set(put, createUnknownColumnFault(unknownName));
      continue;
    }
    const cells = members.map(([, json], i) => jsonToCell(json, columns[i]!));
    // MySQL would round a fraction, and so might overwrite another row.
    const rounded = columns.find(({ kind }, i) => kind === "integer" && hasFraction(cells[i]!));
    if (rounded !== undefined) {
      faults.set(put, new RecordError("output-failed", `The column ${quote(rounded.name)} holds only integers.`));
      continue;
    }
    const last = groups.at(-1);
    const hasSameColumns =
      last?.columns.length === columns.length && last.columns.every((column, i) => column === columns[i]);
    if (!hasSameColumns || (last.rows.length + 1) * columns.length > MAX_VALUES) groups.push({ columns, rows: [] });
    groups.at(-1)!.rows.push({ put, cells });
  }
  return groups;
}

export function createUnknownColumnFault(name: string): RecordError {
  const fix = 'Add it to the table, or list the "columns" to write.';
  return new RecordError("output-failed", `There is no column ${quote(name)}. ${fix}`);
}

function hasFraction(cell: SqlCell): boolean {
  const decimal = typeof cell === "string" ? parseDecimal(cell.trim()) : undefined;
  return decimal !== undefined && decimal.digits.length > decimal.point;
}
