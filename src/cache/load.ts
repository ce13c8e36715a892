import type { Caller, Deadline, TraceContext } from "../base/caller.js";

/** The error from loading a key. Failures are never cached. */
export class LoadFailure {
  constructor(readonly error: unknown) {}
}

/** A value, `undefined` for a key that has none, or a failure. */
export type LoadOutcome<V> = V | undefined | LoadFailure;

export interface BatchLoader<K, V> {
  /** The maximum number of keys in one load. */
  readonly batchSize: number;
  /** Calls `run` on a later tick. Until then, more keys may join the load. */
  schedule(run: () => Promise<void>): void;
  /**
   * Returns an outcome for each key, in order. The keys are distinct. A rejection fails them all. `traces` has the
   * spans of the callers that wait for the keys.
   */
  load(keys: readonly K[], traces: readonly TraceContext[]): Promise<readonly LoadOutcome<V>[]>;
}

/** A caller that has asked for a key. */
export interface KeyReader {
  readonly caller: Caller;
  readonly deadline: Deadline | undefined;
}

/**
 * How long a key is still worth loading after its caller's deadline, for the sake of the next caller. Such a key no
 * longer counts against its pipeline's capacity, so this is what bounds the queue for a slow source.
 */
const OVERDUE_LOAD_MS = 5000;

/** One key in a load. */
export class InFlightKey<K, V> {
  /** Set once the load has settled. */
  outcome: LoadOutcome<V> = undefined;
  /** Whether the key was invalidated or overwritten during the load. */
  isDetached = false;
  readers: KeyReader[] | undefined = undefined;
  /** Whether something other than a caller needs the key, such as a stream or a refresh. */
  #isPinned = false;

  constructor(
    readonly key: K,
    readonly load: Load<K, V>,
  ) {}

  addReader(reader: KeyReader | undefined): this {
    if (reader === undefined) this.#isPinned = true;
    else if (this.readers === undefined) this.readers = [reader];
    else if (this.readers.at(-1)!.caller !== reader.caller) this.readers.push(reader);
    else this.readers[this.readers.length - 1] = reader;
    return this;
  }

  isWanted(nowMs: number): boolean {
    const isWaiting = ({ caller, deadline }: KeyReader): boolean =>
      !caller.isGone && nowMs < (deadline?.atMs ?? Infinity) + OVERDUE_LOAD_MS;
    return this.#isPinned || this.readers!.some(isWaiting);
  }
}

/** Keys that are loaded together, and so share one promise. */
export class Load<K, V> {
  readonly flights: InFlightKey<K, V>[] = [];
  /** Resolves once every key has its outcome. It never rejects. */
  readonly settled: Promise<void>;
  settle!: () => void;

  constructor(readonly loader: BatchLoader<K, V>) {
    this.settled = new Promise((resolve) => {
      this.settle = resolve;
    });
  }
}

/** Returns the distinct spans of the callers that wait for some keys. */
export function listTraces(flights: readonly InFlightKey<unknown, unknown>[]): TraceContext[] {
  const traces = new Set<TraceContext>();
  for (const { readers } of flights)
    if (readers !== undefined) for (const { caller } of readers) if (caller.trace) traces.add(caller.trace);
  return [...traces];
}
