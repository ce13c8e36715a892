import { settle } from "./clock.js";

/** A source function whose rows, failures and delays a test controls. Its rows have the key `id`. */
export class FakeSource {
  requests = [];
  error;
  #held;

  constructor(public rows = []) {}

  lookUp = async (keys, signal) => {
    this.requests.push(keys);
    this.signal = signal;
    const rows = this.rows.filter((row) => keys.includes(String(row.id)));
    if (this.#held) await new Promise((release) => this.#held.push({ keys, release }));
    if (this.error) throw this.error;
    return rows;
  };

  get heldCount() {
    return this.#held.length;
  }

  holdReplies() {
    this.#held ??= [];
    return this;
  }

  /** Answers the requests that include a key, and keeps holding the others. */
  async release(key) {
    await settle();
    const chosen = this.#held.filter(({ keys }) => keys.includes(String(key)));
    this.#held = this.#held.filter((request) => !chosen.includes(request));
    for (const { release } of chosen) release();
    await settle();
  }

  async releaseReplies() {
    await settle();
    for (const { release } of this.#held ?? []) release();
    this.#held = undefined;
    await settle();
  }
}
