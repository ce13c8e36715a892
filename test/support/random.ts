/** Seeded random choices. The generator is mulberry32. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed, 0x9e3779b1);
  }

  /** Returns a number from 0 up to, but not including, 1. */
  next = () => {
    this.#state = (this.#state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 15), this.#state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };

  /** Returns an integer from `min` to `max`, inclusive. */
  int(min, max) {
    return min + Math.floor(this.next() * (max - min + 1));
  }

  /** Returns a log-uniform number, which is as likely to be from 1 to 10 as from 100 to 1,000. */
  scale(min, max) {
    return min * (max / min) ** this.next();
  }

  chance(share) {
    return this.next() < share;
  }

  pick(items) {
    return items[this.int(0, items.length - 1)];
  }

  /** Returns a subset in which each item has a 50% chance. */
  some(items) {
    return items.filter(() => this.chance(0.5));
  }

  list(min, max, make) {
    return Array.from({ length: this.int(min, max) }, (_, i) => make(i));
  }
}
