// What tells whether stored rows are still those of a table. It is worked out from the options as the user wrote
// them, whose spelling no release may change, so a new option or a new default never orphans a stored file.
import { createHash } from "node:crypto";
import { type Fields, isPlainObject, stringify } from "../base/json.js";

const SHAPING = ["source", "key", "columns", "types", "match", "many", "orderBy", "changeFormat", "changeTable"];
/** Of `version`. The rest says only how long to wait, and what to keep. */
const TIMING = ["field", "unit", "format", "zone"];
/** How a source is reached has no bearing on its rows. These are the names of options, and of headers. */
const ACCESS =
  /^(username|tls|sasl|brokers|region|pathStyle|cookie)$|auth|password|secret|token|api[-_]?key|accessKey/i;
const URL_SECRETS =
  /(?<=^\w+:\/\/)[^/]*@|(?<=[?&])(x-amz-[\w-]+|x-goog-[\w-]+|sig|s[et]|signature|expires|token|delegation)=[^&]*/gi;

export function computeTableIdentity(table: Fields): string {
  const shaping = SHAPING.filter((option) => table[option] !== undefined).map((option) => [
    option,
    canonical(table[option], option === "source"),
  ]);
  const version = typeof table.version === "string" ? { field: table.version } : (table.version as Fields | undefined);
  if (version !== undefined) shaping.push(["version", TIMING.map((option) => version[option] ?? null)]);
  return createHash("sha256").update(stringify(shaping)).digest("hex");
}

/** The same for two spellings of one changelog, whose stored rows may be the only ones there are. */
export function computeChangelogIdentity({ key, changeFormat, ...table }: Fields): string {
  const [only] = Array.isArray(key) && key.length === 1 ? key : [key];
  return computeTableIdentity({
    ...table,
    key: only,
    changeFormat: changeFormat === "plain" ? undefined : changeFormat,
  });
}

function canonical(value: unknown, isSource: boolean): unknown {
  if (typeof value === "string") return isSource ? value.replace(URL_SECRETS, "").replace(/(?<=.)\/$/, "") : value;
  if (Symbol.asyncIterator in Object(value)) return "iterable";
  if (Array.isArray(value)) return value.map((item) => canonical(item, isSource));
  if (!isPlainObject(value)) return value;
  const names = Object.keys(value).filter((name) => value[name] !== undefined && !(isSource && ACCESS.test(name)));
  return names.sort().map((name) => [name, canonical(value[name], isSource)]);
}
