// IP addresses and networks, for `match: cidr`. Hand-written, so that an IPv4 address is read from an event's bytes
// without an object or a string. The tests hold it to Node's own BlockList.
import { isIPv6 } from "node:net";
import { Byte } from "./bytes.js";

/** A network's family and prefix length in one byte: up to 32 for IPv4, and from `IPV6` on for IPv6. */
export type NetworkPrefix = number;
export const IPV6: NetworkPrefix = 64;
export const ADDRESS_BYTES = 16;

const [POINT, SLASH] = [0x2e, 0x2f];
const MAX_TEXT_BYTES = 100;
/** `::ffff:192.0.2.1` is IPv4. */
const MAPPED = Buffer.from("00000000000000000000ffff", "hex");

/**
 * Writes the address of `10.0.0.0/8` or `2001:db8::1` to `out` from `at` on. A bare address is a network of one.
 * Undefined if the text is neither.
 */
export function readNetwork(
  text: Buffer,
  from: number,
  to: number,
  out: Buffer,
  at: number,
): NetworkPrefix | undefined {
  let [start, end] = [from, to];
  while (start < end && text[start] === Byte.space) start++;
  while (start < end && text[end - 1] === Byte.space) end--;
  if (end - start > MAX_TEXT_BYTES) return undefined;
  let slash = start;
  while (slash < end && text[slash] !== SLASH) slash++;
  const bits = slash === end ? undefined : numberAt(text, slash + 1, end);
  if (readIPv4(text, start, slash, out, at)) return (bits ?? 32) <= 32 ? (bits ?? 32) : undefined;
  if (!((bits ?? 128) <= 128) || !readIPv6(text.toString("latin1", start, slash), out, at)) return undefined;
  if ((bits ?? 128) < 96 || MAPPED.compare(out, at, at + MAPPED.length) !== 0) return IPV6 + (bits ?? 128);
  out.copyWithin(at, at + MAPPED.length, at + ADDRESS_BYTES);
  return (bits ?? 128) - 96;
}

export function getPrefixLength(prefix: NetworkPrefix): number {
  return prefix < IPV6 ? prefix : prefix - IPV6;
}

/** `address` may lack its last bytes, which are then 0. */
export function formatNetwork(address: Uint8Array, prefix: NetworkPrefix): string {
  const whole = Buffer.concat([address], prefix < IPV6 ? 4 : ADDRESS_BYTES);
  if (prefix < IPV6) return `${whole.join(".")}/${prefix}`;
  const groups = whole.toString("hex").match(/.{4}/g)!;
  return `${new URL(`http://[${groups.join(":")}]`).hostname.slice(1, -1)}/${getPrefixLength(prefix)}`;
}

function readIPv4(text: Buffer, from: number, to: number, out: Buffer, at: number): boolean {
  let start = from;
  for (let part = 0; part < 4; part++) {
    let end = start;
    while (end < to && text[end] !== POINT) end++;
    const value = numberAt(text, start, end);
    if (!(value <= 255)) return false;
    out[at + part] = value;
    start = end + 1;
  }
  return start === to + 1;
}

function readIPv6(text: string, out: Buffer, at: number): boolean {
  if (!isIPv6(text)) return false;
  const bytesOf = (group: string): number[] => {
    const value = Number.parseInt(group, 16);
    return group.includes(".") ? group.split(".").map(Number) : [value >> 8, value & 0xff];
  };
  const halves = text.split("%")[0]!.split("::");
  const [head = [], tail = []] = halves.map((half) => (half === "" ? [] : half.split(":").flatMap(bytesOf)));
  out.fill(0, at, at + ADDRESS_BYTES).set(head, at);
  out.set(tail, at + ADDRESS_BYTES - tail.length);
  return true;
}

/** NaN unless it is plain decimal. Some read `010` as 8, and some as 10. */
function numberAt(text: Buffer, start: number, end: number): number {
  if (end <= start || (text[start] === Byte.zero && end - start > 1)) return Number.NaN;
  let value = 0;
  for (let at = start; at < end; at++) {
    const digit = text[at]! - Byte.zero;
    value = digit >= 0 && digit <= 9 ? value * 10 + digit : Number.NaN;
  }
  return value;
}
