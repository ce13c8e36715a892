/** Choices that all follow from one seed. The generator is mulberry32. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed, 0x9e3779b1);
  }

  /** From 0 up to 1. */
  next = () => {
    this.#state = (this.#state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(this.#state ^ (this.#state >>> 15), this.#state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };

  /** Both ends are included. */
  int(least, most) {
    return least + Math.floor(this.next() * (most - least + 1));
  }

  /** As likely to be from 1 to 10 as from 100 to 1,000. */
  scale(least, most) {
    return least * (most / least) ** this.next();
  }

  chance(share) {
    return this.next() < share;
  }

  pick(items) {
    return items[this.int(0, items.length - 1)];
  }

  /** Each with an even chance. */
  some(items) {
    return items.filter(() => this.chance(0.5));
  }

  list(least, most, make) {
    return Array.from({ length: this.int(least, most) }, (_, i) => make(i));
  }
}
