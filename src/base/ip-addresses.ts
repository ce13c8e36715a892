// IP addresses and networks, for `match: cidr`. Hand-written, so that an IPv4 address is read from an event's bytes
// without an object or a string. The tests compare it with Node's own BlockList.
import { isIPv6 } from "node:net";
import { Byte } from "./bytes.js";

/** A network's family and prefix length in one byte: up to 32 for IPv4, and from `IPV6` on for IPv6. */
export type NetworkPrefix = number;
export const IPV6: NetworkPrefix = 64;
export const ADDRESS_BYTES = 16;

const [DOT, SLASH] = [0x2e, 0x2f];
const MAX_TEXT_BYTES = 100;
/** The prefix of an IPv4-mapped address. `::ffff:192.0.2.1` is treated as IPv4. */
const IPV4_MAPPED_PREFIX = Buffer.from("00000000000000000000ffff", "hex");

/**
 * Parses a network such as `10.0.0.0/8` or an address such as `2001:db8::1`, and writes the address to `out` at `at`.
 * Returns the prefix, which is full length for a bare address, or undefined if the text is invalid.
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
  const bits = slash === end ? undefined : parseDigits(text, slash + 1, end);
  if (Number.isNaN(bits)) return undefined;
  if (readIPv4(text, start, slash, out, at)) return (bits ?? 32) <= 32 ? (bits ?? 32) : undefined;
  const ipv6Bits = bits ?? 128;
  if (ipv6Bits > 128 || !readIPv6(text.toString("latin1", start, slash), out, at)) return undefined;
  if (ipv6Bits < 96 || IPV4_MAPPED_PREFIX.compare(out, at, at + IPV4_MAPPED_PREFIX.length) !== 0)
    return IPV6 + ipv6Bits;
  out.copyWithin(at, at + IPV4_MAPPED_PREFIX.length, at + ADDRESS_BYTES);
  return ipv6Bits - 96;
}

export function getPrefixLength(prefix: NetworkPrefix): number {
  return prefix < IPV6 ? prefix : prefix - IPV6;
}

/** Formats a network in CIDR notation. `address` may omit trailing zero bytes. */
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
    while (end < to && text[end] !== DOT) end++;
    const value = parseDigits(text, start, end);
    if (Number.isNaN(value) || value > 255) return false;
    out[at + part] = value;
    start = end + 1;
  }
  return start === to + 1;
}

function readIPv6(text: string, out: Buffer, at: number): boolean {
  if (!isIPv6(text)) return false;
  const parseGroup = (group: string): number[] => {
    const value = Number.parseInt(group, 16);
    return group.includes(".") ? group.split(".").map(Number) : [value >> 8, value & 0xff];
  };
  const halves = text.split("%")[0]!.split("::");
  const [head = [], tail = []] = halves.map((half) => (half === "" ? [] : half.split(":").flatMap(parseGroup)));
  out.fill(0, at, at + ADDRESS_BYTES).set(head, at);
  out.set(tail, at + ADDRESS_BYTES - tail.length);
  return true;
}

/** Parses plain decimal digits, or returns NaN. A leading zero is invalid, since some parsers read `010` as octal. */
function parseDigits(text: Buffer, start: number, end: number): number {
  if (end <= start || (text[start] === Byte.zero && end - start > 1)) return Number.NaN;
  let value = 0;
  for (let at = start; at < end; at++) {
    const digit = text[at]! - Byte.zero;
    value = digit >= 0 && digit <= 9 ? value * 10 + digit : Number.NaN;
  }
  return value;
}
