// Longest-prefix matching on a hash index: a network is stored under its leading bits, and an address is looked up
// once for each prefix length that the table has, the longest first.
//
// A stored key is the key's other columns as they are, the bytes that the prefix covers, and the prefix.
import { ByteWriter } from "../base/bytes.js";
import type { NetworkPrefix } from "../base/ip-addresses.js";
import { ADDRESS_BYTES, formatNetwork, getPrefixLength, IPV6, readNetwork } from "../base/ip-addresses.js";
import { giveBack } from "../base/pool.js";
import { findLastPart, type Key, type Keys, keyAt } from "../model/key.js";

const NO_PREFIX = -1;

export class NetworkIndex {
  /** `prefixes` are sorted with the longest first. */
  constructor(public prefixes: readonly NetworkPrefix[] = []) {}

  /** Converts rows' keys to their stored form. A key that is not a network becomes empty. */
  toStoredKeys(keys: Keys): Keys {
    const parsed = new ParsedKeys(keys);
    const slots = [...parsed.prefixes.keys()];
    return parsed.toStoredKeys(slots, (slot) => parsed.prefixes[slot]!);
  }

  /** Records a prefix length. It must be called with the last byte of every stored key. */
  addPrefix(prefix: NetworkPrefix): void {
    if (!this.prefixes.includes(prefix)) this.prefixes = [...this.prefixes, prefix].sort((a, b) => b - a);
  }

  /** Returns, for each key, the entry of the smallest network that contains it, or 0. */
  find(keys: Keys, findExactly: (stored: Keys) => Uint32Array): Uint32Array {
    const parsed = new ParsedKeys(keys);
    const entries = new Uint32Array(parsed.prefixes.length);
    for (const prefix of this.prefixes) {
      const slots: number[] = [];
      for (let slot = 0; slot < entries.length; slot++) {
        const own = parsed.prefixes[slot]!;
        if (entries[slot] === 0 && own >= prefix && own < IPV6 === prefix < IPV6) slots.push(slot);
      }
      if (slots.length === 0) continue;
      const stored = parsed.toStoredKeys(slots, () => prefix);
      const found = findExactly(stored);
      for (let i = 0; i < slots.length; i++) entries[slots[i]!] = found[i]!;
      giveBack(stored.bytes);
    }
    return entries;
  }

  /** Converts a stored key to the form that a user would write. */
  decodeKey(stored: Buffer): Key {
    const prefix = stored.at(-1)!;
    const start = stored.length - 1 - Math.ceil(getPrefixLength(prefix) / 8);
    const network = formatNetwork(stored.subarray(start, -1), prefix);
    const text = Buffer.concat([stored.subarray(0, start), Buffer.from(network)]);
    return keyAt(text, 0, text.length);
  }
}

export function isStoredNetwork(stored: Buffer): boolean {
  const prefix = stored.at(-1) ?? Infinity;
  const bits = getPrefixLength(prefix);
  return bits <= (prefix < IPV6 ? 32 : ADDRESS_BYTES * 8) && Math.ceil(bits / 8) < stored.length;
}

class ParsedKeys {
  readonly prefixes: Int16Array;
  /** Where each key's last column starts. */
  readonly #starts: Uint32Array;
  readonly #addresses: Buffer;

  constructor(private readonly keys: Keys) {
    const { bytes, bounds } = keys;
    const count = bounds.length - 1;
    this.prefixes = new Int16Array(count);
    this.#starts = new Uint32Array(count);
    this.#addresses = Buffer.alloc(count * ADDRESS_BYTES);
    for (let slot = 0; slot < count; slot++) {
      const start = findLastPart(bytes, bounds[slot]!, bounds[slot + 1]!);
      this.#starts[slot] = start;
      this.prefixes[slot] =
        readNetwork(bytes, start, bounds[slot + 1]!, this.#addresses, slot * ADDRESS_BYTES) ?? NO_PREFIX;
    }
  }

  toStoredKeys(slots: readonly number[], prefixOf: (slot: number) => NetworkPrefix): Keys {
    const { bytes: keyBytes, bounds: keyBounds } = this.keys;
    const out = new ByteWriter(slots.length * 8);
    const bounds = new Uint32Array(slots.length + 1);
    for (let i = 0; i < slots.length; i++) {
      const slot = slots[i]!;
      const prefix = prefixOf(slot);
      if (prefix !== NO_PREFIX) {
        out.slice(keyBytes, keyBounds[slot]!, this.#starts[slot]!);
        for (let bits = getPrefixLength(prefix), at = slot * ADDRESS_BYTES; bits > 0; bits -= 8) {
          out.byte(this.#addresses[at++]! & (0xff00 >> Math.min(bits, 8)));
        }
        out.byte(prefix);
      }
      bounds[i + 1] = out.length;
    }
    return { bytes: out.written(), bounds };
  }
}
