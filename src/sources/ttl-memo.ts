import type { Clock } from "../base/clock.js";

const TTL_MS = 5000;

/** Caches a store's metadata, such as its schema. That can change without causing an error, so the TTL is short. */
export class TtlMemo<Value> {
  #entry: { readonly value: Value; readonly expiresAtMs: number } | undefined;

  constructor(private readonly clock: Pick<Clock, "now">) {}

  /** Returns the cached value, or loads it. A value of undefined is not cached. */
  async get(load: () => Promise<Value>): Promise<Value> {
    const entry = this.#entry;
    if (entry?.value !== undefined && this.clock.now() < entry.expiresAtMs) return entry.value;
    const value = await load();
    this.#entry = { value, expiresAtMs: this.clock.now() + TTL_MS };
    return value;
  }

  clear(): void {
    this.#entry = undefined;
  }
}
