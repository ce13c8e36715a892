// How to ask for keys that are fields of the documents, which depends on their mapping.
import { isIP } from "node:net";
import { ConfigError } from "../../core/errors.js";
import { readTimestamp } from "../../core/time/dates.js";
import { quote } from "../../core/wording.js";
import type { Documents } from "./documents.js";

export interface KeyField {
  /** The field in which a term is the whole value. */
  readonly name: string;
  /** A term that the field cannot hold would fail its whole batch. */
  canHold(term: string): boolean;
  /** A longer value is in a document, and not in the index. */
  readonly maxLength: number;
}

interface Mapping {
  readonly type?: string;
  readonly ignore_above?: number;
  readonly fields?: Readonly<Record<string, Mapping>>;
}

type Mappings = Record<string, { mappings: Record<string, { mapping: Record<string, Mapping> }> }>;

const integers = (bits: number) => (term: string) =>
  /^-?\d+$/.test(term) && BigInt.asIntN(bits, BigInt(term)) === BigInt(term);
const decimals = (term: string): boolean => /^-?\d{1,38}(\.\d+)?$/.test(term);

const TERMS: Readonly<Record<string, KeyField["canHold"]>> = {
  byte: integers(8),
  short: integers(16),
  integer: integers(32),
  long: integers(64),
  unsigned_long: (term) => /^\d+$/.test(term) && BigInt(term) < 2n ** 64n,
  float: decimals,
  double: decimals,
  scaled_float: decimals,
  boolean: (term) => term === "true" || term === "false",
  ip: (term) => isIP(term) !== 0,
  date: (term) => /^\d{4}-\d\d-\d\d(T\d\d:|$)|^\d{11,}$/.test(term) && readTimestamp(term) !== undefined,
};

/** Undefined while the index is empty, and so has no mapping yet. @throws ConfigError if a column cannot be a key. */
export async function keyFieldsOf(
  documents: Documents,
  columns: readonly string[],
  signal: AbortSignal,
): Promise<KeyField[] | undefined> {
  const indices = await documents.ask<Mappings>("GET", `_mapping/field/${columns.map(encodeURIComponent)}`, signal);
  const mappings = columns.map(
    (column) => Object.values(indices).flatMap(({ mappings }) => Object.values(mappings[column]?.mapping ?? {}))[0],
  );
  const absent = columns.find((_, i) => mappings[i] === undefined);
  if (absent === undefined) return columns.map((column, i) => keyFieldOf(column, mappings[i]!));
  if ((await documents.ask<{ count: number }>("GET", "_count", signal)).count === 0) return undefined;
  throw new ConfigError(`The index has no field ${quote(absent)}. If the key is the documents' _id, set keyTemplate.`);
}

function keyFieldOf(name: string, { type = "", ignore_above: maxLength = Infinity, fields = {} }: Mapping): KeyField {
  if (!type.endsWith("text")) return { name, canHold: TERMS[type] ?? (() => true), maxLength };
  const keyword = Object.entries(fields).find(([, field]) => field.type === "keyword");
  if (keyword !== undefined) return keyFieldOf(`${name}.${keyword[0]}`, keyword[1]);
  throw new ConfigError(`The field ${quote(name)} is text, in which a whole key cannot be found. Map it as a keyword.`);
}

/** A server takes 1,024 clauses in a query. */
const MAX_CLAUSES = 1000;

/** The queries that together find the documents with some keys. */
export function* queriesFor(fields: readonly KeyField[], all: readonly string[][]): Generator<object> {
  const keys = all.filter((terms) => terms.every((term, i) => fields[i]!.canHold(term)));
  const size = fields.length === 1 ? 65_536 : Math.floor(MAX_CLAUSES / (fields.length + 1));
  const matchOf = (terms: string[]) => ({
    bool: { filter: fields.map(({ name }, i) => ({ term: { [name]: terms[i] } })) },
  });
  for (let from = 0; from < keys.length; from += size) {
    const some = keys.slice(from, from + size);
    yield fields.length === 1 ? { terms: { [fields[0]!.name]: some.flat() } } : { bool: { should: some.map(matchOf) } };
  }
}
