// What `sidejoin check` says of a SQL table whose lookups work, but slowly or not as its user means.

import { quote } from "../../base/wording.js";
import type { KeyShape } from "../../model/key.js";
import type { SqlColumn, SqlDriver, SqlIndex } from "./driver.js";
import type { BoundColumn, Projection } from "./selection.js";

/** `versionField` is the column of each row's time, if the table has versions. */
export function adviseOnIndexes<Column extends SqlColumn>(
  { driver, table, selection }: { driver: SqlDriver<Column>; table: string; selection: Projection<Column> },
  indexes: readonly SqlIndex[],
  { isCaseless }: KeyShape,
  versionField: string | undefined,
): string[] {
  if (isCaseless) return ["With match: caseless no plain index serves, so a lookup may read the whole table."];
  const names = selection.keys.filter(({ isComparedAsText }) => !isComparedAsText).map(({ name }) => name);
  if (indexes.some(({ columns }) => names.includes(columns[0]!))) return [];
  if (names.length === 0) {
    const problem = `The type of ${selection.keys.map(({ name }) => name).join(" and ")} is compared as text`;
    return [`${problem}, which no plain index serves, so each lookup reads the whole table. Set mode: preload.`];
  }
  const columns = [...selection.keys, ...selection.all.filter(({ label }) => label === versionField)];
  const fix = `CREATE INDEX by_key ON ${table} (${columns.map(({ name }) => driver.quote(name)).join(", ")})`;
  return [
    `No index starts with ${names.join(" or ")}, so unless this is a view each lookup reads the whole table. Run: ${fix}`,
  ];
}

/** For a key that is no base64, in a binary column without a type. */
export function adviseOnBinaryKey({ label }: BoundColumn<SqlColumn>, key: string): string {
  const problem = `the key column ${quote(label)} is binary, so its keys are base64, and ${quote(key)} matches nothing`;
  return `${problem}. If it holds the 16 bytes of a UUID, set types: { ${label}: uuid }; if it holds text, the type string.`;
}
