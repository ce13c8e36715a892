import { settle } from "./clock.js";

/** An async iterable of changes that a test feeds by hand. */
export class FakeLog {
  #steps;

  constructor(...changes) {
    this.#steps = changes.map((value) => ({ value }));
  }

  async *[Symbol.asyncIterator]() {
    for (;;) {
      while (this.#steps.length === 0) await new Promise((resolve) => Object.assign(this, { wake: resolve }));
      const { value, error, isEnd } = this.#steps.shift();
      if (error) throw error;
      if (isEnd) return;
      yield value;
    }
  }

  wake() {}

  add = (...changes) => this.#take(changes.map((value) => ({ value })));
  end = () => this.#take([{ isEnd: true }]);
  fail = (error) => this.#take([{ error }]);

  #take(steps) {
    this.#steps.push(...steps);
    this.wake();
    return settle();
  }
}

/** Returns a function that reports a promise's current state: its value, its error's message, or "waiting". */
export function watch(promise) {
  let outcome = "waiting";
  const note = (value) => {
    outcome = value;
  };
  promise.then(note, (error) => note(error.message));
  return async () => settle().then(() => outcome);
}
