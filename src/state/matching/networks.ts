// The stored keys of `match: cidr`: the key's other columns as they are, the bytes that the prefix covers, and the prefix.

import { ByteWriter } from "../../base/bytes.js";
import type { NetworkPrefix } from "../../base/ip-addresses.js";
import { ADDRESS_BYTES, formatNetwork, getPrefixLength, IPV6, readNetwork } from "../../base/ip-addresses.js";
import { findLastPart, type Keys, keyAt } from "../../model/key.js";
import type { ParsedKeys, PrefixCodec } from "./prefixes.js";

const NO_PREFIX = -1;

export const networks: PrefixCodec = {
  parse: (keys) => new NetworkKeys(keys),
  decodeKey(stored) {
    const prefix = stored.at(-1)!;
    const start = stored.length - 1 - Math.ceil(getPrefixLength(prefix) / 8);
    const network = formatNetwork(stored.subarray(start, -1), prefix);
    const text = Buffer.concat([stored.subarray(0, start), Buffer.from(network)]);
    return keyAt(text, 0, text.length);
  },
  isValid(stored) {
    const prefix = stored.at(-1) ?? Infinity;
    const bits = getPrefixLength(prefix);
    return bits <= (prefix < IPV6 ? 32 : ADDRESS_BYTES * 8) && Math.ceil(bits / 8) < stored.length;
  },
};

class NetworkKeys implements ParsedKeys {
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

  covers(prefix: NetworkPrefix, own: NetworkPrefix): boolean {
    return own >= prefix && own < IPV6 === prefix < IPV6;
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
