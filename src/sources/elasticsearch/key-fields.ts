// Builds the queries for keys that are fields of the documents. The queries depend on the mapping.
import { isIP } from "node:net";
import { ConfigError } from "../../base/errors.js";
import { readTimestamp } from "../../base/time/dates.js";
import { quote } from "../../base/wording.js";
import type { Documents } from "./documents.js";
import { type FieldTypes, findFieldMapping, type Mappings, readFieldTypes, readMappings } from "./mappings.js";

interface KeyField {
  /** The field in which a term is the whole value. */
  readonly name: string;
  readonly type: string;
  /** The field's `ignore_above`. A longer value is stored in the document, but is not indexed. */
  readonly maxLength: number;
}

/** Indices that map the key's columns alike. An alias or a pattern may stand for several such groups. */
export interface IndexGroup {
  readonly indices: string[];
  /** One field for each key column. */
  readonly fields: readonly KeyField[];
}

/** The `ignore_above` that dynamic mapping gives a keyword sub-field. It is assumed if the mapping is unreadable. */
const DYNAMIC_IGNORE_ABOVE = 256;
const INTEGER_TYPES = ["byte", "short", "integer", "long", "unsigned_long"];

const fitsInteger = (bits: number) => (term: string) =>
  /^-?\d+$/.test(term) && BigInt.asIntN(bits, BigInt(term)) === BigInt(term);
const isDecimal = (term: string): boolean => /^-?\d{1,38}(\.\d+)?$/.test(term);

/** For each type, a check of whether a field can hold a term. An invalid term would fail its whole batch. */
const TERM_VALIDATORS: Readonly<Record<string, (term: string) => boolean>> = {
  byte: fitsInteger(8),
  short: fitsInteger(16),
  integer: fitsInteger(32),
  long: fitsInteger(64),
  unsigned_long: (term) => /^\d+$/.test(term) && BigInt(term) < 2n ** 64n,
  float: isDecimal,
  double: isDecimal,
  scaled_float: isDecimal,
  boolean: (term) => term === "true" || term === "false",
  ip: (term) => isIP(term) !== 0,
  date: (term) => /^\d{4}-\d\d-\d\d(T\d\d:|$)|^\d{11,}$/.test(term) && readTimestamp(term) !== undefined,
};

/** Returns undefined while the index is empty and unmapped. Throws a `ConfigError` if a column cannot be a key. */
export async function readKeyFields(
  documents: Documents,
  columns: readonly string[],
  signal: AbortSignal,
): Promise<IndexGroup[] | undefined> {
  const patterns = columns.flatMap((column) => [column, `${column}.*`]);
  const [typesByIndex, mappings] = await Promise.all([
    readFieldTypes(documents, patterns, signal),
    readMappings(documents, "*.mappings.**.ignore_above", signal),
  ]);
  const groups = new Map<string, IndexGroup>();
  for (const [index, types] of typesByIndex) {
    // An index that lacks one of the fields has no document with a key.
    if (!columns.every((column) => types.has(column))) continue;
    const fields = columns.map((column) => chooseField(column, index, types, mappings));
    const layout = JSON.stringify(fields);
    if (groups.has(layout)) groups.get(layout)!.indices.push(index);
    else groups.set(layout, { indices: [index], fields });
  }
  if (groups.size > 0) return [...groups.values()];
  if ((await documents.request<{ count: number }>("GET", "_count", signal)).count === 0) return undefined;
  const absent = columns.find((column) => [...typesByIndex.values()].some((types) => !types.has(column)))!;
  throw new ConfigError(`The index has no field ${quote(absent)}. If the key is the documents' _id, set keyTemplate.`);
}

function chooseField(column: string, index: string, types: FieldTypes, mappings: Mappings | undefined): KeyField {
  const isText = types.get(column)!.endsWith("text");
  const name = isText
    ? [...types].find(([field, type]) => type === "keyword" && field.startsWith(`${column}.`))?.[0]
    : column;
  if (name === undefined) {
    const problem = `The field ${quote(column)} is text in the index ${quote(index)}`;
    throw new ConfigError(`${problem}, so a whole key cannot be found in it. Map it as a keyword.`);
  }
  const assumed = mappings === undefined && isText ? DYNAMIC_IGNORE_ABOVE : Infinity;
  const maxLength = findFieldMapping(mappings?.[index]?.mappings, name)?.ignore_above ?? assumed;
  return { name, type: types.get(name)!, maxLength };
}

/** A server takes 1,024 clauses in a query. */
const MAX_CLAUSES = 1000;

/** Yields the queries that together find the documents with the keys. A key has one term for each column. */
export function* createQueries(groups: readonly IndexGroup[], keys: readonly string[][]): Generator<object> {
  for (const { indices, fields } of groups) {
    for (const query of createGroupQueries(fields, keys))
      yield groups.length === 1 ? query : { bool: { filter: [{ terms: { _index: indices } }, query] } };
  }
}

function* createGroupQueries(fields: readonly KeyField[], all: readonly string[][]): Generator<object> {
  // An integer field also accepts 5.99, keeps it in _source, and indexes it as 5.
  const toIndexedTerm = (term: string, i: number): string =>
    INTEGER_TYPES.includes(fields[i]!.type) ? term.replace(/\.\d*[1-9]$/, "") : term;
  const keys = all
    .map((terms) => terms.map(toIndexedTerm))
    .filter((terms) => terms.every((term, i) => TERM_VALIDATORS[fields[i]!.type]?.(term) ?? true));
  const size = fields.length === 1 ? 65_536 : Math.floor(MAX_CLAUSES / (fields.length + 1));
  const createMatch = (terms: string[]) => ({
    bool: { filter: fields.map(({ name }, i) => ({ term: { [name]: terms[i] } })) },
  });
  for (let from = 0; from < keys.length; from += size) {
    const some = keys.slice(from, from + size);
    yield fields.length === 1
      ? { terms: { [fields[0]!.name]: some.flat() } }
      : { bool: { should: some.map(createMatch) } };
  }
}
