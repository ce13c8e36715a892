// The stored keys of `match: prefix`: the key as it is, and then the length of its last column in bytes.

import { borrow } from "../../base/pool.js";
import type { Keys } from "../../model/key.js";
import { findLastPart, keyAt, MAX_PREFIX_BYTES } from "../../model/key.js";
import type { ParsedKeys, PrefixCodec } from "./prefixes.js";

export const textPrefixes: PrefixCodec = {
  parse: (keys) => new TextKeys(keys),
  decodeKey: (stored) => keyAt(stored, 0, stored.length - 1),
  isValid: (stored) => (stored.at(-1) ?? Infinity) < stored.length,
};

class TextKeys implements ParsedKeys {
  readonly prefixes: Int16Array;
  /** Where each key's last column starts. */
  readonly #starts: Uint32Array;

  constructor(private readonly keys: Keys) {
    const { bytes, bounds } = keys;
    this.prefixes = new Int16Array(bounds.length - 1);
    this.#starts = new Uint32Array(bounds.length - 1);
    for (let slot = 0; slot < this.prefixes.length; slot++) {
      const start = findLastPart(bytes, bounds[slot]!, bounds[slot + 1]!);
      this.#starts[slot] = start;
      this.prefixes[slot] = Math.min(bounds[slot + 1]! - start, MAX_PREFIX_BYTES);
    }
  }

  covers(prefix: number, own: number): boolean {
    return own >= prefix;
  }

  toStoredKeys(slots: readonly number[], prefixOf: (slot: number) => number): Keys {
    const { bytes, bounds: keyBounds } = this.keys;
    const out = borrow(bytes.length + slots.length);
    const bounds = new Uint32Array(slots.length + 1);
    let length = 0;
    for (let i = 0; i < slots.length; i++) {
      const slot = slots[i]!;
      const prefix = prefixOf(slot);
      for (let at = keyBounds[slot]!, end = this.#starts[slot]! + prefix; at < end; at++) out[length++] = bytes[at]!;
      out[length++] = prefix;
      bounds[i + 1] = length;
    }
    return { bytes: out.subarray(0, length), bounds };
  }
}
