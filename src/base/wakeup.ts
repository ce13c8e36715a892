/** Lets one loop sleep until it is woken. A `wake` with no sleeper is lost, so check the condition before sleeping. */
export class Wakeup {
  #resolve = (): void => {};

  readonly wake = (): void => this.#resolve();

  sleep(): Promise<void> {
    return new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }
}
