import type { Key } from "../../model/key.js";

const MAX_KEYS = 1000;

/** Samples the first keys of each side of a join, so that a join that never matches can report why. */
export class KeySamples {
  /** A key that both sides have had, with the time of one of its events on each side. */
  shared: { readonly key: Key; readonly timesMs: readonly number[] } | undefined;
  /** By side, the time of each key's first event. */
  readonly #times = [new Map<Key, number>(), new Map<Key, number>()] as const;

  add(side: number, key: Key, timeMs: number): void {
    const own = this.#times[side]!;
    if (own.size < MAX_KEYS && !own.has(key)) own.set(key, timeMs);
    if (this.#times[1 - side]!.has(key))
      this.shared ??= { key, timesMs: this.#times.map((times) => times.get(key) ?? timeMs) };
  }

  findAny(side: number): Key | undefined {
    return this.#times[side]!.keys().next().value;
  }
}
