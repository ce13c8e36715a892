// `asOf` in lookup mode. A cached history answers only the times that it is sure to cover, and the source is queried
// for the rest. A time within `maxDelay` of a load is answered only if that load started after the lookup did.

import { type RecordError, SourceError } from "../../base/errors.js";
import type { Json } from "../../base/json.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { LoadFailure } from "../../cache/load.js";
import type { EntryFilter, LoadingCache } from "../../cache/loading-cache.js";
import { resolveCachePolicy } from "../../cache/policy.js";
import { Answers } from "../../model/answers.js";
import type { Key } from "../../model/key.js";
import { LATEST, type Probe } from "../../model/probe.js";
import { getRowJson, type HeldRow, Op, toRow } from "../../model/row.js";
import type { LookupResult } from "../../model/source.js";
import { Status } from "../../model/status.js";
import type { ReadOptions } from "../../model/table.js";
import { withinTolerance } from "../local-lookup.js";
import type { CachedSpec, EntryStrategy, PendingLoad } from "./cached.js";
import { createCacheCallers } from "./callers.js";
import { buildIntervals, findInterval, type History } from "./history.js";
import { heldRowAt } from "./matching.js";

/** The heap bytes of an interval, apart from its row's text. */
const INTERVAL_BYTES = 96;

/** The lookup of one probe, while some of its slots are unanswered. */
interface PendingLookup {
  readonly cache: LoadingCache<Key, History>;
  readonly probe: Probe;
  readonly answers: Answers;
  readonly options: ReadOptions;
  /** The number of loads that had started before this lookup. */
  readonly earlierLoads: number;
}

export class CachedHistories implements EntryStrategy<History> {
  /** For each key, the times that its next load must cover. */
  readonly #wantedTimes = new Map<Key, Set<number>>();
  readonly #expireMissingAfterMs: number;
  #loads = 0;

  constructor(
    private readonly spec: CachedSpec,
    private readonly runtime: RuntimeContext,
  ) {
    this.#expireMissingAfterMs = resolveCachePolicy(spec.cache).expireMissingAfterMs;
  }

  get(cache: LoadingCache<Key, History>, probe: Probe, options: ReadOptions): Answers {
    const lookup = { cache, probe, answers: new Answers(probe), options, earlierLoads: this.#loads };
    this.#query(lookup, probe.keyedSlots());
    return lookup.answers;
  }

  /** Samples the requested times to fit one batch. Times that the versions found do not cover are requested again. */
  prepare(keys: readonly Key[]): PendingLoad<History> {
    const [load, loadedAtMs] = [++this.#loads, this.runtime.clock.wallTime()];
    const maxTimes = Math.ceil(this.spec.requests.batchSize / keys.length);
    const wantedTimes = new Map(
      keys.map((key) => [key, sampleTimes(this.#wantedTimes.get(key) ?? new Set([LATEST]), maxTimes)]),
    );
    for (const key of keys) this.#wantedTimes.delete(key);
    const buildHistory = (key: Key, found: readonly number[], { rows, isPartial }: LookupResult): History => {
      const versions = found.map((row) => ({
        fromMs: rows.times![row]!,
        row: rows.ops![row] === Op.delete ? undefined : heldRowAt(rows, row),
      }));
      return { intervals: buildIntervals(versions, isPartial ? wantedTimes.get(key) : undefined), load, loadedAtMs };
    };
    return {
      times: [...wantedTimes.values()],
      createValues: (matches, result) =>
        matches.map((found, i) => (found instanceof LoadFailure ? found : buildHistory(keys[i]!, found, result))),
    };
  }

  sizeOf({ intervals }: History): number {
    return intervals.reduce(
      (sum, { row }) => sum + INTERVAL_BYTES + (row === undefined ? 0 : getRowJson(row).length),
      0,
    );
  }

  toJson({ intervals }: History): Json {
    return intervals.flatMap(({ row }) => (row === undefined ? [] : [toRow(row).value]));
  }

  #query(lookup: PendingLookup, slots: readonly number[]): void {
    const { cache, probe, options } = lookup;
    const nowMs = this.runtime.clock.wallTime();
    const keys = probe.keysAt(slots);
    const accepts: EntryFilter<History> = (history, i) => this.#canAnswer(history!, lookup, slots[i]!, nowMs);
    const callers = createCacheCallers(this.spec.name, probe, slots, options, this.runtime.clock);
    const { outcomes, hits, waits } = cache.getAll(keys, { accepts, callers });
    const isHit = new Set(hits);
    for (const [i, key] of keys.entries()) {
      if (!isHit.has(i))
        this.#wantedTimes.set(key, (this.#wantedTimes.get(key) ?? new Set()).add(timeAt(probe, slots[i]!)));
    }
    const resultAt = (i: number) => ({ slot: slots[i]!, key: keys[i]!, outcome: outcomes[i]! });
    const answer = (positions: readonly number[]): void => this.#answer(lookup, positions.map(resultAt));
    answer(hits);
    for (const wait of waits) void wait.then(answer).then(options.onAnswer);
  }

  #answer(lookup: PendingLookup, results: readonly { slot: number; key: Key; outcome: History | LoadFailure }[]): void {
    const { cache, probe, answers, options } = lookup;
    const nowMs = this.runtime.clock.wallTime();
    const unanswered: number[] = [];
    const rows = new Map<Status, Map<number, HeldRow>>().set(Status.found, new Map()).set(Status.stale, new Map());
    for (const { slot, key, outcome } of results) {
      const timeMs = timeAt(probe, slot);
      if (!(outcome instanceof LoadFailure) && !this.#canAnswer(outcome, lookup, slot, nowMs)) {
        unanswered.push(slot);
        continue;
      }
      // The time may have been queued while a load was already running, and that load has covered it after all.
      if (!cache.isLoading(key)) this.#wantedTimes.delete(key);
      const history = outcome instanceof LoadFailure ? this.#findStale(cache, key, timeMs, outcome) : outcome;
      const row = history && findRow(history, timeMs, options);
      if (row !== undefined) rows.get(history === outcome ? Status.found : Status.stale)!.set(slot, row);
      else if (outcome instanceof LoadFailure) answers.setProblem(slot, outcome.error as RecordError | SourceError);
      else answers.statuses[slot] = Status.missing;
    }
    for (const [status, bySlot] of rows)
      if (bySlot.size > 0) answers.setRows([...bySlot.keys()], status, [...bySlot.values()]);
    if (unanswered.length > 0) this.#query(lookup, unanswered);
  }

  #canAnswer(history: History, { probe, options, earlierLoads }: PendingLookup, slot: number, nowMs: number): boolean {
    const timeMs = timeAt(probe, slot);
    if (findInterval(history.intervals, timeMs) === undefined) return false;
    if (history.load > earlierLoads) return true;
    // A history dated in the future was read before the clock was set back, so it is less settled than it seems.
    if (history.loadedAtMs > nowMs || !this.#isSettled(history, timeMs, 0)) return false;
    const mustRecheckMiss = options.bypassNegativeCache || nowMs - history.loadedAtMs >= this.#expireMissingAfterMs;
    return !mustRecheckMiss || findRow(history, timeMs, options) !== undefined;
  }

  /** Returns whether all versions up to a time were written before the load. `LATEST` is cached like any row. */
  #isSettled({ loadedAtMs }: History, timeMs: number, graceMs: number): boolean {
    return timeMs === LATEST || timeMs <= loadedAtMs - this.spec.version!.maxDelay + graceMs;
  }

  #findStale(cache: PendingLookup["cache"], key: Key, timeMs: number, { error }: LoadFailure): History | undefined {
    const { staleIfError = 0 } = this.spec;
    const history = error instanceof SourceError && staleIfError > 0 ? cache.getStale(key) : undefined;
    return history && this.#isSettled(history, timeMs, staleIfError) ? history : undefined;
  }
}

function timeAt({ times }: Probe, slot: number): number {
  return times === undefined ? LATEST : times[slot]!;
}

function findRow({ intervals }: History, timeMs: number, { tolerance }: ReadOptions): HeldRow | undefined {
  const interval = findInterval(intervals, timeMs);
  return interval === undefined || interval.fromMs < withinTolerance(tolerance)(timeMs) ? undefined : interval.row;
}

function sampleTimes(times: ReadonlySet<number>, maxTimes: number): number[] {
  const sorted = [...Float64Array.from(times).sort()];
  return sorted.filter((_, i) => i % Math.ceil(sorted.length / maxTimes) === 0);
}
