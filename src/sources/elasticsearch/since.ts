// The cursor of `reload.since` in an index. A cursor is the JSON of a query.

import { quote } from "../../base/wording.js";
import type { SourceContext } from "../context.js";
import { createSinceTypeError, findUnitsPerMs } from "../since.js";
import type { Documents } from "./documents.js";
import { readFieldTypes } from "./mappings.js";

const DATE_TYPES = ["date", "date_nanos"];
const NUMBER_TYPES = ["long", "unsigned_long", "integer", "short", "byte", "double", "float", "scaled_float"];

interface HighestReply {
  readonly aggregations?: { readonly highest: { readonly value: number | null } };
}

/** Reads the field's highest value that is not in the future, and returns the query for the next scan. */
export async function readSearchCursor(
  documents: Documents,
  context: SourceContext,
  signal: AbortSignal,
): Promise<string | undefined> {
  const { column: field, overlap } = context.since!;
  const types = [...(await readFieldTypes(documents, [field], signal)).values()].flatMap(
    (index) => index.get(field) ?? [],
  );
  if (types.length === 0) {
    context.warn(`reload.since names ${quote(field)}, which the index does not map, so this load reads every row.`);
    return undefined;
  }
  const isDate = types.every((type) => DATE_TYPES.includes(type));
  if (!isDate && !types.every((type) => NUMBER_TYPES.includes(type))) throw createSinceTypeError(field);
  const unitsPerMs = isDate ? 1 : findUnitsPerMs(context, field);
  // The server compares only a date with its own clock.
  const now = isDate ? "now" : unitsPerMs && Math.ceil(context.runtime.clock.wallTime() * unitsPerMs);
  const query = now === undefined ? { match_all: {} } : { range: { [field]: { lte: now } } };
  const body = { size: 0, query, aggs: { highest: { max: { field } } } };
  const querystring = { allow_partial_search_results: false };
  const highest = (await documents.request<HighestReply>("POST", "_search", signal, { body, querystring })).aggregations
    ?.highest.value;
  if (highest === undefined || highest === null) return undefined;
  // The highest value comes as a double, which may be rounded up.
  const gte = BigInt(Math.floor(highest - Math.abs(highest) * Number.EPSILON - overlap * (unitsPerMs ?? 1)));
  return JSON.stringify({ range: { [field]: { gte: String(gte), ...(isDate && { format: "epoch_millis" }) } } });
}
