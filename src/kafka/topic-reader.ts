import { SidejoinError } from "../base/errors.js";
import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { LogRecords } from "../model/log-records.js";
import type { Cluster } from "./cluster.js";
import { FetchBuffer } from "./fetch-buffer.js";
import { createFetchApi } from "./messages.js";
import { listOffsets } from "./offsets.js";

/** How long a broker may hold a fetch. One that leaves some partitions out must be back before they want more. */
const WAIT_MS = { forAll: 400, forSome: 20 };
const FETCH = { leastBytes: 2 ** 16, mostBytes: 2 ** 24, slowMs: 3000 };
const SURVEY_EVERY_MS = 3000;

/** Keeps the backlogs of some partitions filled, with one fetch at a time to each broker. It is paused by not taking. */
export class TopicReader {
  readonly buffers = new Map<number, FetchBuffer>();
  #failure: { readonly error: unknown } | undefined;
  readonly #topicId: string;
  readonly #api: ReturnType<typeof createFetchApi>;
  readonly #busyBrokers = new Set<string | undefined>();
  readonly #fetching = new Set<FetchBuffer>();
  readonly #listeners = new Set<() => void>();
  #turn = 0;
  #fetches = 0;
  #fetchBytes = FETCH.leastBytes * 8;
  #isClosed = false;
  #cancelSurvey = (): void => {};
  /** Set during an outage. */
  #cancelEnd: (() => void) | undefined;

  /** An outage is final once `backoff` gives up on it, or `mostDownMs` after the fetch that met it was sent. */
  constructor(
    readonly cluster: Cluster,
    private readonly backoff: OutageBackoff,
    private readonly mostDownMs = Infinity,
  ) {
    this.#topicId = cluster.topicId;
    this.#api = createFetchApi(cluster.driver);
    this.#planSurvey();
  }

  /** Each partition is read from its offset. */
  add(offsets: ReadonlyMap<number, number>): void {
    for (const [partition, offset] of offsets)
      this.buffers.set(partition, new FetchBuffer(partition, offset, this.cluster));
    this.#fetchMore();
    this.#tell();
  }

  /** Some records of one partition, or else of the next in turn that has any. @throws what has ended the reading. */
  take(most: number, only?: FetchBuffer): LogRecords | undefined {
    this.check();
    const buffers = only ? [only] : [...this.buffers.values()];
    for (let left = buffers.length; left > 0; left--) {
      const records = (only ?? buffers[this.#turn++ % buffers.length]!).take(most);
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

  /** @throws what has ended the reading, if anything has. */
  check(): void {
    if (this.#failure !== undefined) throw this.#failure.error;
  }

  fail(error: unknown): void {
    this.#failure ??= { error };
    this.close();
  }

  /** It leaves the cluster open. */
  close(): void {
    this.#isClosed = true;
    this.#cancelSurvey();
    this.#cancelEnd?.();
    this.backoff.giveUp();
    this.#tell();
  }

  #tell(): void {
    for (const listener of this.#listeners) listener();
    this.#listeners.clear();
  }

  #fetchMore(): void {
    for (const [leader, all] of this.#isClosed ? [] : this.cluster.byLeader(this.buffers.values())) {
      const wanted = all.filter((buffer) => buffer.needsFetch && !this.#fetching.has(buffer));
      if (wanted.length === 0 || this.#busyBrokers.has(leader)) continue;
      // A broker fills its reply from the front.
      wanted.push(...wanted.splice(0, this.#fetches++ % wanted.length));
      this.#busyBrokers.add(leader);
      for (const buffer of wanted) this.#fetching.add(buffer);
      // It is not known to be caught up until a fetch has come back.
      const waitMs =
        wanted.length === all.length && !wanted.some((one) => one.isBehind) ? WAIT_MS.forAll : WAIT_MS.forSome;
      void this.#fetch(leader, wanted, waitMs).then(() => {
        this.#busyBrokers.delete(leader);
        for (const buffer of wanted) this.#fetching.delete(buffer);
        this.#fetchMore();
        this.#tell();
      });
    }
  }

  async #fetch(leader: string | undefined, wanted: readonly FetchBuffer[], waitMs: number): Promise<void> {
    const { cluster } = this;
    const unanswered = new Map(wanted.map((buffer) => [buffer.partition, buffer]));
    const beganMs = cluster.runtime.clock.now();
    try {
      let brokerError: Error | undefined;
      for (const fetched of await cluster.ask(
        leader,
        "fetch",
        this.#api,
        cluster.topic,
        wanted,
        waitMs,
        this.#fetchBytes,
      )) {
        const buffer = unanswered.get(fetched.partition)!;
        const own = cluster.toBrokerError(fetched.errorCode);
        const isCurrent = this.buffers.get(buffer.partition) === buffer;
        if (own?.id === "OFFSET_OUT_OF_RANGE" && isCurrent) throw outOfRange(cluster.topic, buffer);
        brokerError ??= own;
        if (own !== undefined) continue;
        buffer.add(fetched);
        unanswered.delete(fetched.partition);
      }
      if (brokerError !== undefined) throw brokerError;
      this.#resize(beganMs);
      if (![...this.buffers.values()].some(({ isDown }) => isDown)) this.#recover();
    } catch (error) {
      for (const buffer of unanswered.values()) buffer.isDown = true;
      this.#resize(beganMs);
      this.#tell();
      if (this.#isClosed) return;
      if (error instanceof SidejoinError) this.fail(error);
      else await this.#outlast(error, beganMs);
    }
  }

  /** No fetch follows a failure until the topic is known to be the same. */
  async #outlast(error: unknown, sinceMs: number): Promise<void> {
    const { clock } = this.cluster.runtime;
    // By a timer, since each request in between may take its whole timeout.
    if (this.mostDownMs < Infinity)
      this.#cancelEnd ??= clock.after(Math.max(0, sinceMs + this.mostDownMs - clock.now()), () => this.fail(error));
    for (let problem = error; problem !== undefined; problem = await this.#refresh().catch((next: unknown) => next))
      if (!(await this.backoff.wait(problem))) return void (this.#isClosed || this.fail(problem));
  }

  #recover(): void {
    this.backoff.recover();
    this.#cancelEnd?.();
    this.#cancelEnd = undefined;
  }

  /** A fetch names its topic, and would go on at the old offset in a new one of that name. */
  async #refresh(): Promise<void> {
    const { cluster } = this;
    await cluster.refresh();
    if (cluster.topicId !== this.#topicId)
      this.fail(new SidejoinError(`Topic "${cluster.topic}" was made anew while it was read. Start again.`));
  }

  /** On a slow link, a large fetch would time out for ever. */
  #resize(beganMs: number): void {
    const factor = this.cluster.runtime.clock.now() - beganMs > FETCH.slowMs ? 1 / 8 : 2;
    this.#fetchBytes = Math.min(Math.max(this.#fetchBytes * factor, FETCH.leastBytes), FETCH.mostBytes);
  }

  /** Learns of new partitions, and of how far the ends of those that are paused have moved. */
  #planSurvey(): void {
    const survey = async (): Promise<void> => {
      await this.#refresh();
      const paused = [...this.buffers.values()].filter(({ needsFetch }) => !needsFetch);
      const ends = await listOffsets(
        this.cluster,
        paused.map(({ partition }) => partition),
        "latest",
      );
      for (const buffer of paused) buffer.endOffset = Math.max(buffer.endOffset, ends.get(buffer.partition)!);
    };
    const onTime = async (): Promise<void> => {
      // An outage is the fetches' to tell of.
      await survey().catch(() => {});
      if (!this.#isClosed) this.#planSurvey();
    };
    this.#cancelSurvey = this.cluster.runtime.clock.after(SURVEY_EVERY_MS, onTime, { isBackground: true });
  }
}

function outOfRange(topic: string, { partition, fetchOffset }: FetchBuffer): SidejoinError {
  const problem = `Topic "${topic}" has no offset ${fetchOffset} in partition ${partition}`;
  const fix = "To go on without those records, reset the group's offsets, and delete a join's checkpoint.";
  return new SidejoinError(`${problem}: records were deleted unread, or the topic was made anew. ${fix}`);
}
