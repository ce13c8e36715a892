/** The error from loading a key. Failures are never cached. */
export class LoadFailure {
  constructor(readonly error: unknown) {}
}

/** A value, `undefined` for a key that has none, or a failure. */
export type LoadOutcome<V> = V | undefined | LoadFailure;

/** One key in a load. */
export class InFlightKey<K, V> {
  /** Set once the load has settled. */
  outcome: LoadOutcome<V> = undefined;
  /** Whether the key was invalidated or overwritten during the load. */
  isDetached = false;

  constructor(
    readonly key: K,
    readonly load: Load<K, V>,
  ) {}
}

/** Keys that are loaded together, and so share one promise. */
export class Load<K, V> {
  readonly flights: InFlightKey<K, V>[] = [];
  /** Resolves once every key has its outcome. It never rejects. */
  readonly settled: Promise<void>;
  settle!: () => void;

  constructor() {
    this.settled = new Promise((resolve) => {
      this.settle = resolve;
    });
  }
}
