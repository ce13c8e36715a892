// Warnings about a SQL table whose lookups work, but slowly or not as its user intends.

import { quote } from "../../base/wording.js";
import type { SourceContext } from "../context.js";
import type { BoundColumn, OpenRelation } from "./projection.js";
import { findColumn } from "./projection.js";

/** Reads a table's indexes, and returns a warning if none of them serves its lookups. */
export async function adviseOnIndexes(
  relation: OpenRelation,
  { normalizer: { keyShape, version }, since }: SourceContext,
): Promise<string[]> {
  const { driver, session, from, projection } = relation;
  const indexes = await session.listIndexes(from);
  const sinceColumn = since && findColumn(projection.all, since.column)?.name;
  if (sinceColumn !== undefined && !indexes.some(({ columns }) => columns[0] === sinceColumn)) {
    const fix = `CREATE INDEX by_change ON ${from} (${driver.quote(sinceColumn)})`;
    return [
      `No index starts with ${sinceColumn}, so unless this is a view each increment reads the whole table. Run: ${fix}`,
    ];
  }
  if (keyShape.match === "caseless")
    return ["With match: caseless no plain index serves, so a lookup may read the whole table."];
  const names = projection.keys.filter(({ isComparedAsText }) => !isComparedAsText).map(({ name }) => name);
  if (indexes.some(({ columns }) => names.includes(columns[0]!))) return [];
  if (names.length === 0) {
    const problem = `The type of ${projection.keys.map(({ name }) => name).join(" and ")} is compared as text`;
    return [`${problem}, which no plain index serves, so each lookup reads the whole table. Set mode: preload.`];
  }
  const columns = [...projection.keys, ...projection.all.filter(({ label }) => label === version?.field)];
  const problem = `No index starts with ${names.join(" or ")}`;
  const fix = `CREATE INDEX by_key ON ${from} (${columns.map(({ name }) => driver.quote(name)).join(", ")})`;
  return [`${problem}, so unless this is a view each lookup reads the whole table. Run: ${fix}`];
}

/** Returns the warning for a key that is not base64, in a binary column without a type. */
export function adviseOnBinaryKey({ label }: BoundColumn, key: string): string {
  const problem = `the key column ${quote(label)} is binary, so its keys are base64, and ${quote(key)} matches nothing`;
  const fix = `If it holds the 16 bytes of a UUID, set types: { ${label}: uuid }; if it holds text, the type string.`;
  return `${problem}. ${fix}`;
}
