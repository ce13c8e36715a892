/** Lets one loop sleep until something has changed. A call that finds nobody asleep is not remembered, so look before sleeping. */
export class Wakeup {
  #resolve = (): void => {};

  readonly wake = (): void => this.#resolve();

  sleep(): Promise<void> {
    return new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }
}
