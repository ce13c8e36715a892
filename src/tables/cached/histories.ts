// `asOf` in lookup mode. A cached history answers only the times that it can be sure of. For any other the source is
// asked, and only a load that started after the event came may speak for a time that had not yet settled.

import { type RecordError, SourceError } from "../../base/errors.js";
import type { Json } from "../../base/json.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { LoadFailure } from "../../cache/load.js";
import type { LoadingCache } from "../../cache/loading-cache.js";
import { resolveCachePolicy } from "../../cache/policy.js";
import { Answers } from "../../model/answers.js";
import type { Key } from "../../model/key.js";
import { LATEST, type Probe } from "../../model/probe.js";
import { type HeldRow, Op, toRow } from "../../model/row.js";
import type { LookupResult } from "../../model/source.js";
import { Status } from "../../model/status.js";
import type { ReadOptions } from "../../model/table.js";
import { withinTolerance } from "../local-lookup.js";
import type { RowRules } from "../row-rules.js";
import type { CachedSpec, EntryStrategy, PendingLoad } from "./cached.js";
import { buildIntervals, findInterval, type History, measureHistoryBytes } from "./history.js";
import { heldRowAt } from "./matching.js";

/** One probe's slots on their way. */
interface PendingLookup {
  readonly cache: LoadingCache<Key, History>;
  readonly probe: Probe;
  readonly answers: Answers;
  readonly options: ReadOptions;
  /** The loads that had started when it came. */
  readonly earlierLoads: number;
}

export class CachedHistories implements EntryStrategy<History> {
  /** By key, the times that its next load is for. */
  readonly #wanted = new Map<Key, Set<number>>();
  readonly #expireMissingAfterMs: number;
  #loads = 0;

  constructor(
    private readonly spec: CachedSpec,
    _rules: RowRules,
    private readonly runtime: RuntimeContext,
  ) {
    this.#expireMissingAfterMs = resolveCachePolicy(spec.cache).expireMissingAfterMs;
  }

  get(cache: LoadingCache<Key, History>, probe: Probe, options: ReadOptions): Answers {
    const asking = { cache, probe, answers: new Answers(probe), options, earlierLoads: this.#loads };
    this.#ask(asking, probe.keyedSlots());
    return asking.answers;
  }

  /** Of many times it takes a spread. Each answers all that share its version, and the rest are asked for again. */
  prepare(keys: readonly Key[]): PendingLoad<History> {
    const [load, loadedAtMs] = [++this.#loads, this.runtime.clock.wallTime()];
    const most = Math.ceil(this.spec.requests.batchSize / keys.length);
    const wanted = new Map(keys.map((key) => [key, spreadOf(this.#wanted.get(key) ?? new Set([LATEST]), most)]));
    for (const key of keys) this.#wanted.delete(key);
    const historyOf = (key: Key, found: readonly number[], { rows, isPartial }: LookupResult): History => {
      const versions = found.map((row) => ({
        fromMs: rows.times![row]!,
        row: rows.ops![row] === Op.delete ? undefined : heldRowAt(rows, row),
      }));
      return { spans: buildIntervals(versions, isPartial ? wanted.get(key) : undefined), load, loadedAtMs };
    };
    return {
      times: [...wanted.values()],
      createValues: (matches, result) =>
        matches.map((found, i) => (found instanceof LoadFailure ? found : historyOf(keys[i]!, found, result))),
    };
  }

  sizeOf(history: History): number {
    return measureHistoryBytes(history);
  }

  jsonOf({ spans }: History): Json {
    return spans.flatMap(({ row }) => (row === undefined ? [] : [toRow(row).value]));
  }

  #ask(asking: PendingLookup, slots: readonly number[]): void {
    const { cache, probe, options } = asking;
    const nowMs = this.runtime.clock.wallTime();
    const keys = probe.keysAt(slots);
    const { outcomes, hits, waits } = cache.getAll(keys, (history, i) =>
      this.#knows(history!, asking, slots[i]!, nowMs),
    );
    const isHit = new Set(hits);
    for (const [i, key] of keys.entries()) {
      if (!isHit.has(i)) this.#wanted.set(key, (this.#wanted.get(key) ?? new Set()).add(timeAt(probe, slots[i]!)));
    }
    const answer = (positions: readonly number[]): void =>
      this.#answer(
        asking,
        positions.map((i) => ({ slot: slots[i]!, key: keys[i]!, outcome: outcomes[i]! })),
      );
    answer(hits);
    for (const wait of waits) void wait.then(answer).then(options.onAnswer);
  }

  #answer(asking: PendingLookup, all: readonly { slot: number; key: Key; outcome: History | LoadFailure }[]): void {
    const { cache, probe, answers, options } = asking;
    const nowMs = this.runtime.clock.wallTime();
    const again: number[] = [];
    const rows = new Map<Status, Map<number, HeldRow>>(
      [Status.found, Status.stale].map((status) => [status, new Map()]),
    );
    for (const { slot, key, outcome } of all) {
      const timeMs = timeAt(probe, slot);
      if (!(outcome instanceof LoadFailure) && !this.#knows(outcome, asking, slot, nowMs)) {
        again.push(slot);
        continue;
      }
      // Its time may have been noted for a load that had already started, and that has answered it after all.
      if (!cache.isLoading(key)) this.#wanted.delete(key);
      const history = outcome instanceof LoadFailure ? this.#staleFor(cache, key, timeMs, outcome) : outcome;
      const row = history && rowIn(history, timeMs, options);
      if (row !== undefined) rows.get(history === outcome ? Status.found : Status.stale)!.set(slot, row);
      else if (outcome instanceof LoadFailure) answers.setProblem(slot, outcome.error as RecordError | SourceError);
      else answers.statuses[slot] = Status.missing;
    }
    for (const [status, bySlot] of rows)
      if (bySlot.size > 0) answers.setRows([...bySlot.keys()], status, [...bySlot.values()]);
    if (again.length > 0) this.#ask(asking, again);
  }

  #knows(history: History, { probe, options, earlierLoads }: PendingLookup, slot: number, nowMs: number): boolean {
    const timeMs = timeAt(probe, slot);
    if (findInterval(history.spans, timeMs) === undefined) return false;
    if (history.load > earlierLoads) return true;
    // A history from the future was read before the clock was set back, and so is not as settled as it seems.
    if (history.loadedAtMs > nowMs || !this.#isSettled(history, timeMs, 0)) return false;
    const isMissDoubted = options.bypassNegativeCache || nowMs - history.loadedAtMs >= this.#expireMissingAfterMs;
    return !isMissDoubted || rowIn(history, timeMs, options) !== undefined;
  }

  /** Whether every version up to a time had been written when it was read. The latest version is as good as any cached row. */
  #isSettled({ loadedAtMs }: History, timeMs: number, graceMs: number): boolean {
    return timeMs === LATEST || timeMs <= loadedAtMs - this.spec.version!.maxDelay + graceMs;
  }

  #staleFor(cache: PendingLookup["cache"], key: Key, timeMs: number, { error }: LoadFailure): History | undefined {
    const { staleIfError = 0 } = this.spec;
    const history = error instanceof SourceError && staleIfError > 0 ? cache.getStale(key) : undefined;
    return history && this.#isSettled(history, timeMs, staleIfError) ? history : undefined;
  }
}

function timeAt({ times }: Probe, slot: number): number {
  return times === undefined ? LATEST : times[slot]!;
}

function rowIn({ spans }: History, timeMs: number, { tolerance }: ReadOptions): HeldRow | undefined {
  const span = findInterval(spans, timeMs);
  return span === undefined || span.fromMs < withinTolerance(tolerance)(timeMs) ? undefined : span.row;
}

function spreadOf(times: ReadonlySet<number>, most: number): number[] {
  const sorted = [...Float64Array.from(times).sort()];
  return sorted.filter((_, i) => i % Math.ceil(sorted.length / most) === 0);
}
