import { RecordError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { splitObject } from "../../formats/json/text.js";
import { splitKey } from "../../model/key.js";
import type { RowWrite } from "../../model/source.js";
import { jsonToCell, keyToCell } from "./cells.js";
import { type BoundColumn, findColumn } from "./projection.js";
import { createUnknownColumnFault, isolateBadRows, type WriteFaults, type WriteTarget } from "./upserts.js";

/** Each row adds a condition, and a database can parse only so many. */
const MAX_ROWS = 500;

/** A value that a delete gives for a column outside the key. */
interface DeleteFilter {
  readonly column: BoundColumn;
  readonly json: string;
}

/**
 * Deletes the rows with exactly these keys, whatever the collation. With `many`, each column of a unique index that a
 * delete gives must match too. Returns the errors of the rows that the database refuses to delete.
 */
export async function deleteRows(target: WriteTarget, puts: readonly RowWrite[]): Promise<WriteFaults> {
  const { driver, session, from, projection } = target;
  const faults: WriteFaults = new Map();

  function createCondition(put: RowWrite, values: unknown[]): string | undefined {
    const filters = target.many ? findFilters(put, target) : [];
    if (filters instanceof RecordError) return void faults.set(put, filters);
    const cells = [
      ...splitKey(put.key).map((part, i) => keyToCell(part, projection.keys[i]!)),
      ...filters.map(({ column, json }) => jsonToCell(json, column)),
    ];
    // No row has a key that its columns cannot hold.
    if (!cells.every((cell) => cell !== undefined)) return undefined;
    return driver.matchExactKey([...projection.keys, ...filters.map(({ column }) => column)], cells, values);
  }

  async function send(rows: readonly { readonly put: RowWrite }[]): Promise<void> {
    const values: unknown[] = [];
    const conditions = rows.flatMap(({ put }) => createCondition(put, values) ?? []);
    if (conditions.length > 0)
      await session.query({ sql: `DELETE FROM ${from} WHERE (${conditions.join(") OR (")})`, values }, []);
  }

  for (let at = 0; at < puts.length; at += MAX_ROWS) {
    const rows = puts.slice(at, at + MAX_ROWS).map((put) => ({ put }));
    await isolateBadRows(rows, send, driver, faults);
  }
  return faults;
}

/**
 * Returns the delete's values for columns of a unique index. Ignoring any other value could remove too many rows, so
 * such a value is an error, unless the compared columns already identify a single row.
 */
function findFilters(put: RowWrite, { projection, uniqueIndexes }: WriteTarget): DeleteFilter[] | RecordError {
  const given: DeleteFilter[] = [];
  for (const [name, json] of splitObject(put.json)) {
    const column = findColumn(projection.all, name);
    if (column === undefined) return createUnknownColumnFault(name);
    if (json !== "null" && !projection.keys.includes(column)) given.push({ column, json });
  }
  const filters = given.filter(({ column }) => uniqueIndexes.flat().includes(column.name));
  const compared = [...projection.keys, ...filters.map(({ column }) => column)].map(({ name }) => name);
  const ignored = given.find((value) => !filters.includes(value));
  if (ignored === undefined || uniqueIndexes.some((names) => names.every((name) => compared.includes(name))))
    return filters;
  const fix = `Give only the key, or also the columns of a unique index: ${uniqueIndexes[0]!.join(", ")}.`;
  return new RecordError("output-failed", `A delete cannot pick rows by ${quote(ignored.column.name)}. ${fix}`);
}
