// The MongoDB connector sends a document as a string of Extended JSON.
import { JsonOutline } from "../../../base/json-outline.js";
import { formatEpochNanos, UNIT_NANOS } from "../../../base/time/counts.js";
import { convertValue, PLAIN_SPELLING } from "../../rows/types.js";

type BsonDecoder = (json: string) => string;

const decodeNumber: BsonDecoder = (json) => convertValue(json, "number", PLAIN_SPELLING) ?? json;

/** By the name that marks an object as a typed value. Each is given that member's value, itself decoded. */
const TYPED_VALUES: Readonly<Record<string, BsonDecoder>> = {
  $oid: (json) => json,
  $uuid: (json) => json,
  $binary: (json) => (json.startsWith("{") ? JSON.stringify(JSON.parse(json).base64 ?? null) : json),
  $numberInt: decodeNumber,
  $numberLong: decodeNumber,
  $numberDouble: decodeNumber,
  $numberDecimal: decodeNumber,
  $date: (json) =>
    /^-?\d{1,19}$/.test(json)
      ? `"${formatEpochNanos(BigInt(json) * UNIT_NANOS.ms)}Z"`
      : (convertValue(json, "timestamp", PLAIN_SPELLING) ?? json),
};

/** MongoDB nests no deeper, so anything beyond is left as it is, for the check of `limits.maxDepth`. */
const MAX_DEPTH = 200;

/** The document as a row: ids as text, exact numbers, ISO times and base64. Text that is no JSON is returned as it is. */
export function decodeDocument(string: string): string {
  const json = convertValue(string, "json", PLAIN_SPELLING) ?? string;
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
