import { RecordError } from "../../base/errors.js";
import { quote } from "../../base/wording.js";
import { splitObject } from "../../formats/json/text.js";
import { splitKey } from "../../model/key.js";
import type { RowWrite } from "../../model/source.js";
import { jsonToCell, keyToCell } from "./cells.js";
import type { Session, SqlColumn } from "./driver.js";
import { type BoundColumn, findColumn } from "./selection.js";
import { createUnknownColumnFault, isolateRefusals, type WriteTarget } from "./upserts.js";

/** Each row is a condition of its own, and a database parses only so many. */
const MAX_ROWS = 500;

/** A value that a delete gives for a column outside the key. */
interface DeleteFilter<Column> {
  readonly column: BoundColumn<Column>;
  readonly json: string;
}

/**
 * Deletes the rows with exactly these keys, whatever the collation. Where a key may have `many` rows, each column of a
 * unique index that a delete gives must match too. It gives the faults of the rows that the table will not let go.
 */
export async function deleteRows<Column extends SqlColumn>(
  session: Session<Column>,
  target: WriteTarget<Column>,
  puts: readonly RowWrite[],
): Promise<Map<RowWrite, RecordError>> {
  const { driver, table, selection } = target;
  const faults = new Map<RowWrite, RecordError>();

  function createCondition(put: RowWrite, values: unknown[]): string | undefined {
    const narrowing = target.many ? findNarrowing(put, target) : [];
    if (narrowing instanceof RecordError) return void faults.set(put, narrowing);
    const cells = [
      ...splitKey(put.key).map((part, i) => keyToCell(part, selection.keys[i]!)),
      ...narrowing.map(({ column, json }) => jsonToCell(json, column)),
    ];
    // No row has a key that its columns cannot hold.
    if (!cells.every((cell) => cell !== undefined)) return undefined;
    return driver.equality([...selection.keys, ...narrowing.map(({ column }) => column)], cells, values);
  }

  async function send(rows: readonly { readonly put: RowWrite }[]): Promise<void> {
    const values: unknown[] = [];
    const conditions = rows.flatMap(({ put }) => createCondition(put, values) ?? []);
    if (conditions.length > 0)
      await session.query({ sql: `DELETE FROM ${table} WHERE (${conditions.join(") OR (")})`, values }, []);
  }

  for (let at = 0; at < puts.length; at += MAX_ROWS)
    await isolateRefusals(
      puts.slice(at, at + MAX_ROWS).map((put) => ({ put })),
      send,
      driver,
      faults,
    );
  return faults;
}

/** A value that is ignored would make the delete remove more rows than it names, unless the others name a single row. */
function findNarrowing<Column extends SqlColumn>(
  put: RowWrite,
  { selection, uniques }: WriteTarget<Column>,
): DeleteFilter<Column>[] | RecordError {
  const given: DeleteFilter<Column>[] = [];
  for (const [name, json] of splitObject(put.json)) {
    const column = findColumn(selection.all, name);
    if (column === undefined) return createUnknownColumnFault(name);
    if (json !== "null" && !selection.keys.includes(column)) given.push({ column, json });
  }
  const narrowing = given.filter(({ column }) => uniques.flat().includes(column.name));
  const compared = [...selection.keys, ...narrowing.map(({ column }) => column)].map(({ name }) => name);
  const ignored = given.find((value) => !narrowing.includes(value));
  if (ignored === undefined || uniques.some((names) => names.every((name) => compared.includes(name))))
    return narrowing;
  return new RecordError(
    "output-failed",
    `A delete cannot pick rows by ${quote(ignored.column.name)}. Give only the key, or also the columns of a unique index: ${uniques[0]!.join(", ")}.`,
  );
}
