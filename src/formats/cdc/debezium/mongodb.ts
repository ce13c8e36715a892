// The MongoDB connector sends a document as a string of Extended JSON.
import { JsonOutline } from "../../../base/json-outline.js";
import { formatEpochNanos, UNIT_NANOS } from "../../../base/time/counts.js";
import { convertValue, DEFAULT_DIALECT } from "../../rows/types.js";
import { type Recoder, recodeNumber } from "../recoders.js";

/** The decoders, by the member name that marks a typed value. Each takes that member's value, already decoded. */
const TYPED_VALUES: Readonly<Record<string, Recoder>> = {
  $oid: (json) => json,
  $uuid: (json) => json,
  $binary: (json) => (json.startsWith("{") ? JSON.stringify(JSON.parse(json).base64 ?? null) : json),
  $numberInt: recodeNumber,
  $numberLong: recodeNumber,
  $numberDouble: recodeNumber,
  $numberDecimal: recodeNumber,
  $date: (json) =>
    /^-?\d{1,19}$/.test(json)
      ? `"${formatEpochNanos(BigInt(json) * UNIT_NANOS.ms)}Z"`
      : (convertValue(json, "timestamp", DEFAULT_DIALECT) ?? json),
};

/** MongoDB's nesting limit. Anything deeper is left as it is, for the `limits.maxDepth` check. */
const MAX_DEPTH = 200;

/** Converts a document to a row: ids as text, exact numbers, ISO times and base64. Non-JSON text is unchanged. */
export function decodeDocument(sent: string): string {
  // Other connectors send an object.
  if (!sent.startsWith('"')) return sent;
  const json = convertValue(sent, "json", DEFAULT_DIALECT) ?? sent;
  if (!json.startsWith("{") || !json.includes('"$')) return json;
  const outline = new JsonOutline(json);
  const decode = (node: number, depth: number): string => {
    const kind = outline.kindOf(node);
    if (kind === "scalar" || depth > MAX_DEPTH) return outline.textOf(node);
    if (kind === "array") return `[${Array.from(outline.elementsOf(node), (element) => decode(element, depth + 1))}]`;
    const members = [...outline.membersOf(node)];
    const [name = "", value = 0] = members[0] ?? [];
    if (Object.hasOwn(TYPED_VALUES, name)) return TYPED_VALUES[name]!(decode(value, depth + 1));
    return `{${members.map(([, member]) => `${outline.textOf(member - 1)}:${decode(member, depth + 1)}`)}}`;
  };
  return decode(0, 0);
}
