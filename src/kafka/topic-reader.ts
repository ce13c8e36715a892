import { SidejoinError } from "../base/errors.js";
import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { LogRecords } from "../model/log-records.js";
import type { Cluster } from "./cluster.js";
import { FetchBuffer } from "./fetch-buffer.js";
import { createFetchApi, type FetchApi } from "./messages.js";
import { listOffsets } from "./offsets.js";

/** A fetch's `max_wait_ms`. A fetch that omits some partitions must return before those partitions need more. */
const MAX_WAIT_MS = { long: 400, short: 20 };
const FETCH = { minBytes: 2 ** 16, maxBytes: 2 ** 24, slowMs: 3000 };
const METADATA_MAX_AGE_MS = 3000;

/** Keeps the fetch buffers filled, with one in-flight fetch per broker. Not taking records applies backpressure. */
export class TopicReader {
  readonly buffers = new Map<number, FetchBuffer>();
  #failure: { readonly error: unknown } | undefined;
  readonly #topicId: string;
  readonly #api: FetchApi;
  readonly #busyBrokers = new Set<string | undefined>();
  readonly #fetching = new Set<FetchBuffer>();
  readonly #listeners = new Set<() => void>();
  #turn = 0;
  #fetches = 0;
  #fetchBytes = FETCH.minBytes * 8;
  #isClosed = false;
  #cancelRefresh = (): void => {};
  /** Cancels the timer that makes an outage fatal. Set only during an outage. */
  #cancelOutageTimer: (() => void) | undefined;

  /** An outage is fatal once `backoff` gives up, or `maxOutageMs` after the first failed fetch was sent. */
  constructor(
    readonly cluster: Cluster,
    private readonly backoff: OutageBackoff,
    private readonly maxOutageMs = Infinity,
  ) {
    this.#topicId = cluster.topicId;
    this.#api = createFetchApi(cluster.driver);
    this.#scheduleRefresh();
  }

  /** Starts to fetch each partition from its offset. */
  add(offsets: ReadonlyMap<number, number>): void {
    for (const [partition, offset] of offsets)
      this.buffers.set(partition, new FetchBuffer(partition, offset, this.cluster));
    this.#fetchMore();
    this.#notify();
  }

  /** Returns records of `only`, or else of the next partition in turn that has any. Throws if the reader has failed. */
  take(maxRecords: number, only?: FetchBuffer): LogRecords | undefined {
    this.throwIfFailed();
    const buffers = only ? [only] : [...this.buffers.values()];
    for (let left = buffers.length; left > 0; left--) {
      const records = (only ?? buffers[this.#turn++ % buffers.length]!).take(maxRecords);
      if (records === undefined) continue;
      this.#fetchMore();
      return records;
    }
    return undefined;
  }

  /** Resolves once anything may have changed. */
  waitForRecords(): Promise<void> {
    return new Promise((resolve) => this.#listeners.add(resolve));
  }

  throwIfFailed(): void {
    if (this.#failure !== undefined) throw this.#failure.error;
  }

  fail(error: unknown): void {
    this.#failure ??= { error };
    this.close();
  }

  /** Stops fetching, and leaves the cluster open. */
  close(): void {
    this.#isClosed = true;
    this.#cancelRefresh();
    this.#cancelOutageTimer?.();
    this.backoff.giveUp();
    this.#notify();
  }

  #notify(): void {
    for (const listener of this.#listeners) listener();
    this.#listeners.clear();
  }

  #fetchMore(): void {
    if (this.#isClosed) return;
    for (const [leader, all] of this.cluster.groupByLeader(this.buffers.values())) {
      const wanted = all.filter((buffer) => buffer.needsFetch && !this.#fetching.has(buffer));
      if (wanted.length === 0 || this.#busyBrokers.has(leader)) continue;
      // Rotate the partitions for fairness, since a broker fills its response in the order of the request.
      wanted.push(...wanted.splice(0, this.#fetches++ % wanted.length));
      this.#busyBrokers.add(leader);
      for (const buffer of wanted) this.#fetching.add(buffer);
      // A partition is not known to be caught up until a fetch returns, so that fetch must not wait long.
      const mayWaitLong = wanted.length === all.length && !wanted.some((buffer) => buffer.isBehind);
      void this.#fetch(leader, wanted, mayWaitLong ? MAX_WAIT_MS.long : MAX_WAIT_MS.short).then(() => {
        this.#busyBrokers.delete(leader);
        for (const buffer of wanted) this.#fetching.delete(buffer);
        this.#fetchMore();
        this.#notify();
      });
    }
  }

  async #fetch(leader: string | undefined, wanted: FetchBuffer[], waitMs: number): Promise<void> {
    const { cluster } = this;
    const unanswered = new Map(wanted.map((buffer) => [buffer.partition, buffer]));
    const sentAtMs = cluster.runtime.clock.now();
    try {
      let brokerError: Error | undefined;
      const response = await cluster.send(leader, "fetch", this.#api, cluster.topic, wanted, waitMs, this.#fetchBytes);
      for (const fetched of response) {
        const buffer = unanswered.get(fetched.partition)!;
        const partitionError = cluster.toBrokerError(fetched.errorCode);
        const isCurrent = this.buffers.get(buffer.partition) === buffer;
        if (partitionError?.id === "OFFSET_OUT_OF_RANGE" && isCurrent)
          throw createOutOfRangeError(cluster.topic, buffer);
        brokerError ??= partitionError;
        if (partitionError !== undefined) continue;
        buffer.add(fetched);
        unanswered.delete(fetched.partition);
      }
      if (brokerError !== undefined) throw brokerError;
      this.#adaptFetchSize(sentAtMs);
      if (![...this.buffers.values()].some(({ isDown }) => isDown)) this.#recover();
    } catch (error) {
      for (const buffer of unanswered.values()) buffer.isDown = true;
      this.#adaptFetchSize(sentAtMs);
      this.#notify();
      if (this.#isClosed) return;
      if (error instanceof SidejoinError) this.fail(error);
      else await this.#awaitRecovery(error, sentAtMs);
    }
  }

  /** Backs off until a metadata refresh succeeds, so that no fetch is sent before the topic's id has been checked. */
  async #awaitRecovery(error: unknown, sinceMs: number): Promise<void> {
    const { clock } = this.cluster.runtime;
    // A timer enforces the limit, since each request in between may take its whole timeout.
    const remainingMs = Math.max(0, sinceMs + this.maxOutageMs - clock.now());
    if (remainingMs < Infinity) this.#cancelOutageTimer ??= clock.after(remainingMs, () => this.fail(error));
    let problem = error;
    while (await this.backoff.wait(problem)) {
      problem = await this.#refreshMetadata().catch((next: unknown) => next);
      if (problem === undefined) return;
    }
    if (!this.#isClosed) this.fail(problem);
  }

  #recover(): void {
    this.backoff.recover();
    this.#cancelOutageTimer?.();
    this.#cancelOutageTimer = undefined;
  }

  /** Fails if the topic was recreated. A fetch names its topic, and would continue at the old offset in the new one. */
  async #refreshMetadata(): Promise<void> {
    const { cluster } = this;
    await cluster.refreshMetadata();
    if (cluster.topicId !== this.#topicId)
      this.fail(new SidejoinError(`Topic "${cluster.topic}" was recreated while it was being read. Restart the run.`));
  }

  /** Adapts the fetch size, since on a slow link a large fetch would time out on every attempt. */
  #adaptFetchSize(sentAtMs: number): void {
    const factor = this.cluster.runtime.clock.now() - sentAtMs > FETCH.slowMs ? 1 / 8 : 2;
    this.#fetchBytes = Math.min(Math.max(this.#fetchBytes * factor, FETCH.minBytes), FETCH.maxBytes);
  }

  /** Discovers new partitions, and updates the end offsets of the paused partitions. */
  async #refreshEndOffsets(): Promise<void> {
    await this.#refreshMetadata();
    const paused = [...this.buffers.values()].filter(({ needsFetch }) => !needsFetch);
    const partitions = paused.map(({ partition }) => partition);
    const ends = await listOffsets(this.cluster, partitions, "latest");
    for (const buffer of paused) buffer.endOffset = Math.max(buffer.endOffset, ends.get(buffer.partition)!);
  }

  #scheduleRefresh(): void {
    const onTime = async (): Promise<void> => {
      // Errors are ignored here, since the fetches report an outage.
      await this.#refreshEndOffsets().catch(() => {});
      if (!this.#isClosed) this.#scheduleRefresh();
    };
    this.#cancelRefresh = this.cluster.runtime.clock.after(METADATA_MAX_AGE_MS, onTime, { isBackground: true });
  }
}

function createOutOfRangeError(topic: string, { partition, fetchOffset }: FetchBuffer): SidejoinError {
  const problem = `Topic "${topic}" has no offset ${fetchOffset} in partition ${partition}`;
  const fix = "To go on without those records, reset the group's offsets, and delete a join's checkpoint.";
  return new SidejoinError(
    `${problem}: records were deleted before they were read, or the topic was recreated. ${fix}`,
  );
}
