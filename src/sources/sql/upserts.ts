import { parseDecimal } from "../../base/decimal.js";
import { ConfigError, RecordError } from "../../base/errors.js";
import { asSentence, quote } from "../../base/wording.js";
import { splitObject } from "../../formats/json/text.js";
import type { RowWrite } from "../../model/source.js";
import { jsonToCell } from "./cells.js";
import type { Cell, Session, SqlColumn, SqlDriver, SqlIndex } from "./driver.js";
import { type BoundColumn, findColumn, type Projection } from "./selection.js";

/** PostgreSQL binds no more values than this in one statement. */
const MAX_VALUES = 65_535;

/** Rows in a row that have the same columns, and so share a statement. */
interface UpsertGroup<Column> {
  readonly columns: readonly BoundColumn<Column>[];
  readonly rows: { readonly put: RowWrite; readonly cells: Cell[] }[];
}

export interface WriteTarget<Column extends SqlColumn> {
  readonly driver: SqlDriver<Column>;
  readonly table: string;
  readonly selection: Projection<Column>;
  /** The sets of columns by which a row may replace another. */
  readonly uniques: readonly (readonly string[])[];
  readonly many: boolean;
}

/** Writes the columns that each row has, and gives the faults of the rows that the table does not take. */
export async function upsert<Column extends SqlColumn>(
  session: Session<Column>,
  { driver, table, selection, uniques }: WriteTarget<Column>,
  puts: readonly RowWrite[],
): Promise<Map<RowWrite, RecordError>> {
  const faults = new Map<RowWrite, RecordError>();

  for (const { columns, rows } of groupsOf(puts, selection.all, faults)) {
    const unique = uniques.find((names) => names.every((name) => columns.some((column) => column.name === name)));
    if (unique === undefined) {
      const problem = `A row needs the columns of a unique index, or writing it twice would make two: ${uniques[0]!.join(", ")}.`;
      for (const { put } of rows) faults.set(put, new RecordError("output-failed", problem));
      continue;
    }
    const send = (some: typeof rows): Promise<unknown> =>
      session.query(
        driver.upsert(
          table,
          columns,
          some.map(({ cells }) => cells),
          unique,
        ),
        [],
      );
    await isolateRefusals(rows, send, driver, faults);
  }
  return faults;
}

/** Sends rows in one statement. One bad row fails all of it, so the rows are then halved until that one stands alone. */
export async function isolateRefusals<Row extends { readonly put: RowWrite }>(
  rows: Row[],
  send: (rows: Row[]) => Promise<unknown>,
  driver: Pick<SqlDriver<SqlColumn>, "findRowProblem">,
  faults: Map<RowWrite, RecordError>,
): Promise<void> {
  try {
    await send(rows);
  } catch (error) {
    const problem = driver.findRowProblem(error);
    if (problem === undefined) throw error;
    if (rows.length === 1) return void faults.set(rows[0]!.put, new RecordError("output-failed", asSentence(problem)));
    await isolateRefusals(rows.slice(0, rows.length >> 1), send, driver, faults);
    await isolateRefusals(rows.slice(rows.length >> 1), send, driver, faults);
  }
}

/** Without one, writing a row twice would make two. @throws ConfigError */
export function findUniqueIndexes(
  indexes: readonly SqlIndex[],
  keys: readonly SqlColumn[],
  many: boolean,
): (readonly string[])[] {
  const names = keys.map(({ name }) => name);
  // A part of an index that is an expression has no name.
  const serves = (column: string | null): boolean => column !== null && (many || names.includes(column));
  const fitting = indexes.filter(({ columns, isUnique }) => isUnique && columns.every(serves));
  if (fitting.length > 0) return fitting.map(({ columns }) => columns as string[]);
  throw new ConfigError(
    `To be written to, the table needs a primary key or a unique index${many ? "" : ` on ${names.join(", ")}`}.`,
  );
}

function groupsOf<Column extends SqlColumn>(
  puts: readonly RowWrite[],
  all: readonly BoundColumn<Column>[],
  faults: Map<RowWrite, RecordError>,
): UpsertGroup<Column>[] {
  const groups: UpsertGroup<Column>[] = [];
  for (const put of puts) {
    const members = [...splitObject(put.json)];
    const columns = members.flatMap(([name]) => findColumn(all, name) ?? []);
    const [stray] = members.find(([name]) => findColumn(all, name) === undefined) ?? [];
    if (stray !== undefined) {
      faults.set(put, createUnknownColumnFault(stray));
      continue;
    }
    const cells = members.map(([, json], i) => jsonToCell(json, columns[i]!));
    // MySQL would round it, and so might write over another row.
    const rounded = columns.find(({ kind }, i) => kind === "integer" && hasFraction(cells[i]!));
    if (rounded !== undefined) {
      faults.set(put, new RecordError("output-failed", `The column ${quote(rounded.name)} holds only integers.`));
      continue;
    }
    const last = groups.at(-1);
    const isLike = last?.columns.length === columns.length && last.columns.every((column, i) => column === columns[i]);
    if (!isLike || (last.rows.length + 1) * columns.length > MAX_VALUES) groups.push({ columns, rows: [] });
    groups.at(-1)!.rows.push({ put, cells });
  }
  return groups;
}

export function createUnknownColumnFault(name: string): RecordError {
  const fix = 'Add it to the table, or list the "columns" to write.';
  return new RecordError("output-failed", `There is no column ${quote(name)}. ${fix}`);
}

function hasFraction(cell: Cell): boolean {
  const decimal = typeof cell === "string" ? parseDecimal(cell.trim()) : undefined;
  return decimal !== undefined && decimal.digits.length > decimal.point;
}
