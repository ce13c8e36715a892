// Longest-prefix matching on a hash index: a value is looked up once for each prefix length that the table has, the
// longest first. A stored key ends with one byte that stands for its length.

import { giveBack } from "../../base/pool.js";
import type { Key, Keys } from "../../model/key.js";

/** How one kind of prefix is stored and cut. */
export interface PrefixCodec {
  /** Prepares to cut some keys. */
  parse(keys: Keys): ParsedKeys;
  /** Converts a stored key to the form that a user would write. */
  decodeKey(stored: Buffer): Key;
  isValid(stored: Buffer): boolean;
}

export interface ParsedKeys {
  /** The length byte of each whole key, or -1 for a key that is not of this kind. */
  readonly prefixes: Int16Array;
  /** Whether a key with the length byte `own` can be cut to `prefix`. */
  covers(prefix: number, own: number): boolean;
  toStoredKeys(slots: readonly number[], prefixOf: (slot: number) => number): Keys;
}

export class PrefixIndex {
  /** `prefixes` are the length bytes in the table, sorted with the longest first. */
  constructor(
    readonly codec: PrefixCodec,
    public prefixes: readonly number[] = [],
  ) {}

  /** Converts rows' keys to their stored form. A key that is not of the kind becomes empty. */
  toStoredKeys(keys: Keys): Keys {
    const parsed = this.codec.parse(keys);
    return parsed.toStoredKeys([...parsed.prefixes.keys()], (slot) => parsed.prefixes[slot]!);
  }

  /** Records a prefix length. It must be called with the last byte of every stored key. */
  addPrefix(prefix: number): void {
    if (!this.prefixes.includes(prefix)) this.prefixes = [...this.prefixes, prefix].sort((a, b) => b - a);
  }

  /** Returns, for each key, the entry of its longest prefix, or 0. */
  find(keys: Keys, findExactly: (stored: Keys) => Uint32Array): Uint32Array {
    const parsed = this.codec.parse(keys);
    const entries = new Uint32Array(parsed.prefixes.length);
    for (const prefix of this.prefixes) {
      const slots: number[] = [];
      for (let slot = 0; slot < entries.length; slot++)
        if (entries[slot] === 0 && parsed.covers(prefix, parsed.prefixes[slot]!)) slots.push(slot);
      if (slots.length === 0) continue;
      const stored = parsed.toStoredKeys(slots, () => prefix);
      const found = findExactly(stored);
      for (let i = 0; i < slots.length; i++) entries[slots[i]!] = found[i]!;
      giveBack(stored.bytes);
    }
    return entries;
  }
}
