// A table's identity is a digest that shows whether stored rows still belong to it. It covers the options as the user
// wrote them, whose spelling no release may change, so a new option or default never orphans a stored file.

import { createHash } from "node:crypto";
import { type Fields, isPlainObject, stringify } from "../base/json.js";
import { isPlugin } from "../sources/code/plugin.js";

const ROW_OPTIONS = [
  "source",
  "key",
  "columns",
  "types",
  "match",
  "many",
  "orderBy",
  "changeFormat",
  "changeTable",
  "rangeEnd",
];
/** The `version` options that shape the rows. The others only say how long to wait, and what to keep. */
const VERSION_OPTIONS = ["field", "unit", "format", "zone"];
/** Matches the names of options and headers that only say how to reach a source, and so do not affect its rows. */
const ACCESS_NAME =
  /^(username|tls|sasl|brokers|region|pathStyle|cookie)$|auth|password|secret|token|api[-_]?key|accessKey/i;
export const URL_SECRETS =
  /(?<=^\w+:\/\/)[^/]*@|(?<=[?&])(x-amz-[\w-]+|x-goog-[\w-]+|sig|s[et]|signature|expires|token|delegation)=[^&]*/gi;

export function computeTableIdentity(table: Fields): string {
  const shaping = ROW_OPTIONS.filter((option) => table[option] !== undefined).map((option) => [
    option,
    canonicalize(table[option], option === "source"),
  ]);
  const version = typeof table.version === "string" ? { field: table.version } : (table.version as Fields | undefined);
  if (version !== undefined) shaping.push(["version", VERSION_OPTIONS.map((option) => version[option] ?? null)]);
  return createHash("sha256").update(stringify(shaping)).digest("hex");
}

/** Returns the same identity for equivalent spellings of a changelog, whose stored rows may be the only copy. */
export function computeChangelogIdentity({ key, changeFormat, ...table }: Fields): string {
  const [only] = Array.isArray(key) && key.length === 1 ? key : [key];
  return computeTableIdentity({
    ...table,
    key: only,
    changeFormat: changeFormat === "plain" ? undefined : changeFormat,
  });
}

function canonicalize(value: unknown, isSource: boolean): unknown {
  if (typeof value === "string") return isSource ? value.replace(URL_SECRETS, "").replace(/(?<=.)\/$/, "") : value;
  if (Symbol.asyncIterator in Object(value)) return "iterable";
  if (isPlugin(value)) return "plugin";
  if (Array.isArray(value)) return value.map((item) => canonicalize(item, isSource));
  if (!isPlainObject(value)) return value;
  const names = Object.keys(value).filter((name) => value[name] !== undefined && !(isSource && ACCESS_NAME.test(name)));
  return names.sort().map((name) => [name, canonicalize(value[name], isSource)]);
}
