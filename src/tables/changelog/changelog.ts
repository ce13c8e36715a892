import { SourceError } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { formatTime } from "../../base/time/reader.js";
import { formatDuration } from "../../base/units.js";
import { asSentence } from "../../base/wording.js";
import type { Answers } from "../../model/answers.js";
import { type FeedEvent, ONLY_PARTITION } from "../../model/feed.js";
import type { Key, KeyShape } from "../../model/key.js";
import { LATEST, type Probe } from "../../model/probe.js";
import type { Rows } from "../../model/row.js";
import type { ChangelogSource } from "../../model/source.js";
import { HAS_KEY, Status } from "../../model/status.js";
import {
  createLastFailure,
  type LastFailure,
  NO_STATS,
  type ReadOptions,
  type Table,
  type TableStats,
} from "../../model/table.js";
import { copyAnswers } from "../answers.js";
import { follow } from "../feed-follower.js";
import { lookUpLocally, type Outage, withinTolerance } from "../local-lookup.js";
import { toSourceError } from "../request-executor.js";
import { RowRules } from "../row-rules.js";
import { type ChangelogSpec, Replica } from "./replica.js";
import { type Waiter, WatermarkWaiters } from "./waiters.js";

/** The default `wait` is this much more than a feed that is well can take. */
const WAIT_MARGIN_MS = 30_000;

/** A table that follows a log of changes. It answers at once, but for times that its watermark has not passed. */
export class ChangelogTable implements Table {
  readonly name: string;
  readonly description: string;
  readonly keyShape: KeyShape;
  readonly #rules: RowRules;
  readonly #waiters: WatermarkWaiters;
  readonly #closing = new AbortController();
  /** The partitions that have more to give. */
  readonly #behind = new Set<string>();
  #replica: Replica | undefined;
  #opening: Promise<unknown> | undefined;
  #state: NonNullable<TableStats["feed"]> = "catching-up";
  /** After one that `isBroken`, the rows are known to be wrong, and do not even serve as stale. */
  #outage: (Outage & { readonly isBroken: boolean }) | undefined;
  #lastFailure: LastFailure = {};
  /** Set until the feed has caught up or failed. */
  #onStarted: (() => void) | undefined;

  constructor(
    private readonly spec: ChangelogSpec,
    private readonly source: ChangelogSource,
    private readonly runtime: RuntimeContext,
  ) {
    this.name = spec.name;
    this.description = source.description;
    this.keyShape = spec.keyShape;
    this.#rules = new RowRules(spec, runtime);
    this.#waiters = new WatermarkWaiters(
      {
        knownUpTo: (nowMs) => this.#knownUpTo(nowMs),
        nextIdleAfter: (nowMs) => this.#replica!.watermark.nextIdleAfter(nowMs),
        answer: (waiter, slots) => this.#answerSome(waiter, slots),
        createError: (waiter) => this.#outage?.error ?? this.#createTimeoutError(waiter),
      },
      runtime.clock,
    );
  }

  /** It resolves once the feed has caught up. Rows that are on disk serve even if it cannot. */
  async open(): Promise<void> {
    const feed = this.source.changes;
    const opening = Replica.open(this.spec, feed.isBounded, this.#rules, this.runtime);
    this.#opening = opening.then((replica) => (this.#replica = replica));
    await this.#opening.catch((cause: unknown) => this.#fail(new SourceError(this.name, cause), true));
    if (this.#replica === undefined) throw this.#outage!.error;
    await new Promise<void>((resolve) => {
      this.#onStarted = resolve;
      const listener = {
        positions: () => this.#replica!.positions,
        onEvent: (feedEvent: FeedEvent<Rows>) => this.#onEvent(feedEvent),
        onEnd: () => this.#enter("ended"),
        onFailure: (cause: unknown, kind: "outage" | "news", isFinal: boolean) =>
          this.#fail(
            kind === "news" ? new SourceError(this.name, cause) : toSourceError(this.name, this.source, cause),
            kind === "news",
            isFinal,
          ),
      };
      void follow(feed, listener, this.runtime, this.#closing.signal).then(resolve);
    });
    if (this.#outage !== undefined && !this.#canServe) throw this.#outage.error;
  }

  get(probe: Probe, options: ReadOptions): Answers {
    const { times } = probe;
    if (times === undefined || !this.#canServe) return this.#answerAll(probe, options);
    const nowMs = this.runtime.clock.now();
    const { maxDelay, idleTimeout } = this.spec.version!;
    const waitMs = options.wait ?? maxDelay + idleTimeout + WAIT_MARGIN_MS;
    const knownMs = waitMs === 0 ? Infinity : this.#knownUpTo(nowMs);
    const faultOf = this.#replica!.retention.createExpiryCheck(probe, nowMs);
    const answers = this.#answerAll(probe, options);
    const slots: number[] = [];
    for (let slot = 0; slot < probe.count; slot++) {
      if (probe.statuses[slot] !== HAS_KEY || times[slot] === LATEST) continue;
      const fault = faultOf(slot);
      if (fault !== undefined) answers.setProblem(slot, fault);
      else if (times[slot]! >= knownMs && answers.statuses[slot] !== Status.failed) slots.push(slot);
    }
    if (slots.length === 0) return answers;
    for (const slot of slots) answers.withdraw(slot);
    const patienceMs = this.#state === "down" && !this.source.changes.canReconnect ? 0 : waitMs;
    this.#waiters.add({ probe, answers, options, slots, waitMs, deadlineMs: nowMs + patienceMs });
    return answers;
  }

  /** All of them or, if it throws, none. On disk, they are then there to stay. */
  push(changes: Rows): void {
    if (!this.#canServe) throw this.#outage!.error;
    this.#onEvent({ kind: "items", partition: ONLY_PARTITION, items: changes });
  }

  async sampleKey(): Promise<Key | undefined> {
    return this.#replica?.store.first()?.key;
  }

  sampleRow(): string | undefined {
    return this.#replica?.store.first()?.row;
  }

  stats(): TableStats {
    const replica = this.#replica;
    const watermarkMs = this.#state === "ended" ? undefined : replica?.watermark.valueAt(this.runtime.clock.now());
    return {
      mode: "changelog",
      ...NO_STATS,
      rows: replica?.store.entryCount ?? 0,
      bytes: replica?.store.sizeBytes ?? 0,
      skippedRows: this.#rules.skippedRows,
      stale: this.#outage !== undefined && this.#canServe,
      feed: this.#state,
      ...(replica?.counts ?? { changes: 0, lateVersions: 0 }),
      ...(Number.isFinite(watermarkMs) && { watermark: formatTime(watermarkMs!) }),
      waiting: this.#waiters.count,
      ...this.#lastFailure,
    };
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#onStarted?.();
    await this.#opening?.catch(() => {});
    const replica = this.#replica;
    this.#fail(new SourceError(this.name, new Error("the table is closed")), true);
    this.#replica = undefined;
    await Promise.all([replica?.close(), this.source.close()]);
  }

  get #canServe(): boolean {
    if (this.#replica?.isWhole !== true) return false;
    // A feed that fails having given nothing may only have seemed to be caught up, and all its answers would be misses.
    return this.#outage === undefined || (!this.#outage.isBroken && this.#replica.store.entryCount > 0);
  }

  #onEvent(feedEvent: FeedEvent<Rows>): void {
    const replica = this.#replica!;
    if (feedEvent.kind === "caughtUp") return void this.#enter("live");
    if (feedEvent.kind === "restarted") return void replica.restart(feedEvent.reason);
    const count = replica.apply(feedEvent.items, feedEvent.partition, feedEvent.position);
    const progress = replica.watermark.partition(feedEvent.partition);
    if (feedEvent.isBehind) this.#behind.add(feedEvent.partition);
    else this.#behind.delete(feedEvent.partition);
    // A log that is busy with other tables' changes is quiet as far as this one goes.
    if (feedEvent.isBehind || count > 0) progress.quietSinceMs = Infinity;
    this.#noteQuiet(feedEvent.partition);
    this.#waiters.review();
  }

  #enter(state: "live" | "ended"): void {
    const replica = this.#replica!;
    replica.markWhole();
    if (this.#outage !== undefined) this.#rules.warn(`${this.description} is followed again.`);
    [this.#state, this.#outage] = [state, undefined];
    for (const partition of [ONLY_PARTITION, ...replica.watermark.partitions.keys()]) this.#noteQuiet(partition);
    this.#started();
    this.#waiters.review();
  }

  #noteQuiet(partition: string): void {
    const progress = this.#replica!.watermark.partition(partition);
    if (this.#state !== "live" || this.#behind.has(partition)) return;
    progress.quietSinceMs = Math.min(progress.quietSinceMs, this.runtime.clock.now());
  }

  #fail(error: SourceError, isBroken: boolean, isFinal = true): void {
    const wallMs = this.runtime.clock.wallTime();
    const isNew = error.message !== this.#outage?.error.message && !this.#closing.signal.aborted;
    this.#outage = { error, isBroken, sinceMs: this.#outage?.sinceMs ?? wallMs };
    this.#state = "down";
    this.#lastFailure = createLastFailure(error.message, wallMs);
    for (const progress of this.#replica?.watermark.partitions.values() ?? []) progress.quietSinceMs = Infinity;
    // What stops the start is told by whoever opens the table.
    if (isNew && this.#replica !== undefined && (this.#canServe || this.#onStarted === undefined)) {
      const outcome = this.#canServe ? "Meanwhile its rows serve, as stale." : "Its lookups fail.";
      this.runtime.warn(`${asSentence(error.message)} ${outcome}`);
    }
    this.#started();
    this.#waiters.review(isFinal);
  }

  #started(): void {
    this.#onStarted?.();
    this.#onStarted = undefined;
  }

  /** No version is still to come for a time below it, or none is waited for. */
  #knownUpTo(nowMs: number): number {
    const { watermark } = this.#replica!;
    return this.#state === "ended" || watermark.isIdleAt(nowMs) ? Infinity : watermark.valueAt(nowMs);
  }

  #answerAll(probe: Probe, { tolerance }: ReadOptions): Answers {
    const { ttl, staleIfError } = this.spec;
    const wallMs = this.runtime.clock.wallTime();
    const store = this.#canServe ? this.#replica!.store : undefined;
    const holder = { store, outage: this.#outage, staleIfError, rules: this.#rules };
    return lookUpLocally(holder, probe, ttl === undefined ? withinTolerance(tolerance) : () => wallMs - ttl, wallMs);
  }

  #answerSome({ probe, answers, options }: Waiter, slots: readonly number[]): void {
    const some = probe.select(slots);
    const found = this.#answerAll(some, options);
    copyAnswers(found, answers, slots);
    found.release();
    some.release();
  }

  #createTimeoutError({ probe, slots, waitMs }: Waiter): SourceError {
    const watermarkMs = this.#replica!.watermark.valueAt(this.runtime.clock.now());
    const state = watermarkMs === -Infinity ? "it has none" : `it is at ${formatTime(watermarkMs)}`;
    const problem = `its watermark did not pass ${formatTime(probe.times![slots.at(-1)!]!)} within ${formatDuration(waitMs)}`;
    return new SourceError(
      this.name,
      new Error(`${problem}: ${state}. Raise the step's wait, or set wait: 0 to take what is known.`),
    );
  }
}
