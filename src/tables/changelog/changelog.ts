import { createDeadlineError } from "../../base/caller.js";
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
import type { LastFailure, ReadOptions, Table, TableState, TableStats } from "../../model/table.js";
import { createLastFailure, NO_STATS } from "../../model/table.js";
import { copyAnswers } from "../answers.js";
import { type FeedListener, followFeed } from "../feed-follower.js";
import { classifyLocalTable, lookUpLocally, type Outage, withinTolerance } from "../local-lookup.js";
import { toSourceError } from "../request-executor.js";
import { RowRules } from "../row-rules.js";
import { type ChangelogSpec, Replica } from "./replica.js";
import { type Waiter, WatermarkWaiters } from "./waiters.js";

/** The default `wait` is this much longer than a healthy feed can take. */
const WAIT_MARGIN_MS = 30_000;

/** A table that follows a log of changes. Lookups wait only for times that the watermark has not passed. */
export class ChangelogTable implements Table {
  readonly name: string;
  readonly description: string;
  readonly keyShape: KeyShape;
  readonly #rules: RowRules;
  readonly #waiters: WatermarkWaiters;
  readonly #closing = new AbortController();
  /** The partitions that are not caught up. */
  readonly #behind = new Set<string>();
  #replica: Replica | undefined;
  #opening: Promise<unknown> | undefined;
  #state: NonNullable<TableStats["feed"]> = "catching-up";
  /** If the outage `isBroken`, the rows are known to be wrong, and do not even serve as stale. */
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
        computeCompleteUpTo: (nowMs) => this.#computeCompleteUpTo(nowMs),
        nextIdleAfter: (nowMs) => this.#replica!.watermark.nextIdleAfter(nowMs),
        answer: (waiter, slots) => this.#answerSlots(waiter, slots),
        createError: (waiter) => this.#outage?.error ?? this.#createTimeoutError(waiter),
      },
      runtime.clock,
    );
  }

  /** Resolves once the feed has caught up. If the feed fails first, rows that are on disk still serve. */
  async open(): Promise<void> {
    const feed = this.source.changes;
    const opening = Replica.open(
      { ...this.spec, isBounded: feed.isBounded, canRebuild: feed.canRebuild },
      this.#rules,
      this.runtime,
    );
    this.#opening = opening.then((replica) => (this.#replica = replica));
    await this.#opening.catch((cause: unknown) => this.#fail(new SourceError(this.name, cause), true));
    if (this.#replica === undefined) throw this.#outage!.error;
    await new Promise<void>((resolve) => {
      this.#onStarted = resolve;
      const listener: FeedListener<Rows> = {
        positions: () => this.#replica!.positions,
        onEvent: (event) =>
          event.kind === "snapshotEnded" ? this.#replica!.endSnapshot(this.#closing.signal) : this.#onEvent(event),
        onEnd: () => this.#enter("ended"),
        onFailure: (cause, isBroken, isFinal) => {
          const error = isBroken ? new SourceError(this.name, cause) : toSourceError(this.name, this.source, cause);
          this.#fail(error, isBroken, isFinal);
        },
      };
      void followFeed(feed, listener, this.runtime, this.#closing.signal).then(resolve);
    });
    if (this.#outage !== undefined && !this.#canServe) throw this.#outage.error;
  }

  get(probe: Probe, options: ReadOptions): Answers {
    const { times } = probe;
    if (times === undefined || !this.#canServe) return this.#answerAll(probe, options);
    const nowMs = this.runtime.clock.now();
    const { maxDelay, idleTimeout } = this.spec.version!;
    const waitMs = options.wait ?? maxDelay + idleTimeout + WAIT_MARGIN_MS;
    const completeMs = waitMs === 0 ? Infinity : this.#computeCompleteUpTo(nowMs);
    const checkExpiry = this.#replica!.retention.createExpiryCheck(probe, nowMs);
    const answers = this.#answerAll(probe, options);
    const slots: number[] = [];
    for (let slot = 0; slot < probe.count; slot++) {
      if (probe.statuses[slot] !== HAS_KEY || times[slot] === LATEST) continue;
      const fault = checkExpiry(slot);
      if (fault !== undefined) answers.setProblem(slot, fault);
      else if (times[slot]! >= completeMs && answers.statuses[slot] !== Status.failed) slots.push(slot);
    }
    if (slots.length === 0) return answers;
    for (const slot of slots) answers.withdraw(slot);
    const timeoutMs = this.#state === "down" && !this.source.changes.canReconnect ? 0 : waitMs;
    const deadlineMs = Math.min(nowMs + timeoutMs, options.deadline?.atMs ?? Infinity);
    this.#waiters.add({ probe, answers, options, slots, waitMs, deadlineMs });
    return answers;
  }

  /** Applies all the changes or, if it throws, none. On disk, they are durable once it returns. */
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
      state: this.#classify(),
      ...NO_STATS,
      rows: replica?.store.entryCount ?? 0,
      bytes: replica?.store.sizeBytes ?? 0,
      skippedRows: this.#rules.skippedRows,
      stale: this.#classify() === "stale",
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
    // A feed that fails before delivering a row may only have seemed caught up, and every lookup would miss.
    return this.#outage === undefined || (!this.#outage.isBroken && this.#replica.store.entryCount > 0);
  }

  #classify(): TableState {
    const state = { store: this.#canServe ? this.#replica!.store : undefined, outage: this.#outage };
    return classifyLocalTable({ ...state, staleIfError: this.spec.staleIfError }, this.runtime.clock.wallTime());
  }

  #onEvent(event: Exclude<FeedEvent<Rows>, { kind: "snapshotEnded" }>): void {
    const replica = this.#replica!;
    if (event.kind === "caughtUp") return void this.#enter("live");
    if (event.kind === "restarted") return void replica.restart(event.reason);
    if (event.kind === "snapshotBegun") return void this.#beginSnapshot(event.reason);
    const count = replica.apply(event.items, event.partition, event.position);
    const partitionWatermark = replica.watermark.partition(event.partition);
    if (event.isBehind) this.#behind.add(event.partition);
    else this.#behind.delete(event.partition);
    // A log that carries only other tables' changes counts as idle for this table.
    if (event.isBehind || count > 0) partitionWatermark.quietSinceMs = Infinity;
    this.#markQuiet(event.partition);
    this.#waiters.review();
  }

  #beginSnapshot(reason: string): void {
    const replica = this.#replica!;
    replica.beginSnapshot();
    const problem = `${this.description} is read again, since ${reason}.`;
    if (this.#state === "live") this.#fail(new SourceError(this.name, new Error(problem)), false, false);
    else if (this.#state === "catching-up" && replica.isWhole) this.#rules.warn(problem);
  }

  #enter(state: "live" | "ended"): void {
    const replica = this.#replica!;
    replica.markCaughtUp();
    if (this.#outage !== undefined) this.#rules.warn(`${this.description} has reconnected.`, "recovery");
    [this.#state, this.#outage] = [state, undefined];
    for (const partition of [ONLY_PARTITION, ...replica.watermark.partitions.keys()]) this.#markQuiet(partition);
    this.#resolveOpen();
    this.#waiters.review();
  }

  #markQuiet(partition: string): void {
    const partitionWatermark = this.#replica!.watermark.partition(partition);
    if (this.#state !== "live" || this.#behind.has(partition)) return;
    partitionWatermark.quietSinceMs = Math.min(partitionWatermark.quietSinceMs, this.runtime.clock.now());
  }

  #fail(error: SourceError, isBroken: boolean, isFinal = true): void {
    const wallMs = this.runtime.clock.wallTime();
    const isNew = error.message !== this.#outage?.error.message && !this.#closing.signal.aborted;
    this.#outage = { error, isBroken, sinceMs: this.#outage?.sinceMs ?? wallMs };
    this.#state = "down";
    this.#lastFailure = createLastFailure(error.message, wallMs);
    for (const partitionWatermark of this.#replica?.watermark.partitions.values() ?? [])
      partitionWatermark.quietSinceMs = Infinity;
    // An error that stops the start is reported by the caller of `open`.
    if (isNew && this.#replica !== undefined && (this.#canServe || this.#onStarted === undefined)) {
      const outcome = this.#canServe ? "Until it recovers, its rows are served as stale." : "Its lookups fail.";
      this.runtime.warn(`${asSentence(error.message)} ${outcome}`, "outage");
    }
    this.#resolveOpen();
    this.#waiters.review(isFinal);
  }

  #resolveOpen(): void {
    this.#onStarted?.();
    this.#onStarted = undefined;
  }

  /** Returns the time below which no more versions are expected. It is Infinity if the feed has ended or is idle. */
  #computeCompleteUpTo(nowMs: number): number {
    const { watermark } = this.#replica!;
    return this.#state === "ended" || watermark.isIdleAt(nowMs) ? Infinity : watermark.valueAt(nowMs);
  }

  #answerAll(probe: Probe, { tolerance }: ReadOptions): Answers {
    const { ttl, staleIfError } = this.spec;
    const wallMs = this.runtime.clock.wallTime();
    const store = this.#canServe ? this.#replica!.store : undefined;
    const paddedKeyColumns = this.source.paddedKeyColumns?.();
    const state = { store, paddedKeyColumns, outage: this.#outage, staleIfError, rules: this.#rules };
    return lookUpLocally(state, probe, ttl === undefined ? withinTolerance(tolerance) : () => wallMs - ttl, wallMs);
  }

  #answerSlots({ probe, answers, options }: Waiter, slots: readonly number[]): void {
    const selected = probe.select(slots);
    const found = this.#answerAll(selected, options);
    copyAnswers(found, answers, slots);
    found.release();
    selected.release();
  }

  #createTimeoutError({ probe, slots, waitMs, deadlineMs, options: { deadline } }: Waiter): SourceError {
    if (deadline?.atMs === deadlineMs) return createDeadlineError(this.name, deadline);
    const watermarkMs = this.#replica!.watermark.valueAt(this.runtime.clock.now());
    const state = watermarkMs === -Infinity ? "it has none" : `it is at ${formatTime(watermarkMs)}`;
    const earliest = formatTime(probe.times![slots.at(-1)!]!);
    const problem = `its watermark did not pass ${earliest} within ${formatDuration(waitMs)}`;
    const fix = "Raise the step's wait, or set wait: 0 to take what is known.";
    return new SourceError(this.name, new Error(`${problem}: ${state}. ${fix}`));
  }
}
