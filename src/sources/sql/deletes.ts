import type { Fault } from "../../core/errors.js";
import { partsOf } from "../../core/key.js";
import type { Put } from "../../core/table.js";
import { membersOf } from "../../records/formats/json-text.js";
import { cellOfJson, cellOfKey } from "./cells.js";
import type { Session, SqlColumn } from "./driver.js";
import { findColumn } from "./selection.js";
import { isolateRefusals, type Target } from "./upserts.js";

/** Each row is a condition of its own, and a database parses only so many. */
const MAX_ROWS = 500;

/**
 * Deletes the rows with exactly these keys, whatever the collation. Where a key may have `many` rows, each column of a
 * unique index that a delete gives must match too. It gives the faults of the rows that the table will not let go.
 */
export async function deleteRows<Column extends SqlColumn>(
  session: Session<Column>,
  { driver, table, selection, uniques }: Target<Column>,
  puts: readonly Put[],
): Promise<Map<Put, Fault>> {
  function createCondition({ key, json }: Put, values: unknown[]): string | undefined {
    const narrowing = [...membersOf(json)].flatMap(([name, value]) => {
      const column = findColumn(selection.all, name);
      const isUnique = column !== undefined && uniques.some((names) => names.includes(column.name));
      return isUnique && value !== "null" && !selection.keys.includes(column) ? { column, value } : [];
    });
    const cells = [
      ...partsOf(key).map((part, i) => cellOfKey(part, selection.keys[i]!)),
      ...narrowing.map(({ column, value }) => cellOfJson(value, column)),
    ];
    // No row has a key that its columns cannot hold.
    if (!cells.every((cell) => cell !== undefined)) return undefined;
    return driver.equality([...selection.keys, ...narrowing.map(({ column }) => column)], cells, values);
  }

  async function send(rows: readonly { readonly put: Put }[]): Promise<void> {
    const values: unknown[] = [];
    const conditions = rows.flatMap(({ put }) => createCondition(put, values) ?? []);
    if (conditions.length > 0)
      await session.query({ sql: `DELETE FROM ${table} WHERE (${conditions.join(") OR (")})`, values }, []);
  }

  const faults = new Map<Put, Fault>();
  for (let at = 0; at < puts.length; at += MAX_ROWS)
    await isolateRefusals(
      puts.slice(at, at + MAX_ROWS).map((put) => ({ put })),
      send,
      driver,
      faults,
    );
  return faults;
}
