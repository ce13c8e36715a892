// Compares the options of a table or a pipeline in two configs, as the user wrote them.

import { isDeepStrictEqual } from "node:util";
import type { Fields } from "../base/json.js";
import { isPlainObject } from "../base/json.js";
import { URL_SECRETS } from "./identity.js";

/**
 * Matches the names of the options and headers that hold credentials. It is stricter than the list that a stored
 * table's identity ignores, which cannot change, since here a wrong match would leave old rows in a cache.
 */
const CREDENTIAL_NAME =
  /^(username|tls|sasl|cookie|auth|(proxy-)?authorization)$|(password|secret|token|(api|access)[-_]?key(Id)?)$/i;

export type TableChange = "none" | "credentials" | "options";

/** `fallback` is ignored, since it names another table and changes nothing in this one. */
export function compareTables({ fallback: _old, ...old }: Fields, { fallback: _next, ...next }: Fields): TableChange {
  if ("rows" in Object(next.source) && !isSameInOrder((old.source as Fields).rows, (next.source as Fields).rows))
    return "options";
  if (isDeepStrictEqual(old, next)) return "none";
  return isDeepStrictEqual(stripCredentials(old), stripCredentials(next)) ? "credentials" : "options";
}

/** Compares values in which the order of an object's members matters, as it does in a row or a `select`. */
export function isSameInOrder(old: unknown, next: unknown): boolean {
  const toEntries = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(toEntries);
    return isPlainObject(value) ? { entries: toEntries(Object.entries(value)) } : value;
  };
  return isDeepStrictEqual(toEntries(old), toEntries(next));
}

function stripCredentials({ source, cache, ...rest }: Fields): Fields {
  const strip = (value: unknown): unknown => {
    if (typeof value === "string") return value.replace(URL_SECRETS, "");
    if (Array.isArray(value)) return value.map(strip);
    if (!isPlainObject(value)) return value;
    const kept = Object.entries(value).filter(([name]) => !CREDENTIAL_NAME.test(name));
    return Object.fromEntries(kept.map(([name, member]) => [name, strip(member)]));
  };
  return { ...rest, source: strip(source), cache: strip(cache) };
}
