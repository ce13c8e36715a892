// How long a changelog keeps what it holds: `retain` for versions, and `ttl` for rows without them.
import type { Clock } from "../../base/clock.js";
import { RecordError } from "../../base/errors.js";
import { formatTime } from "../../base/time/reader.js";
import { findLowestWatermark, type PartitionWatermark } from "../../base/time/watermark.js";
import { formatDuration } from "../../base/units.js";
import type { Probe } from "../../model/probe.js";
import type { ChangelogStore, IsExpired } from "../../state/stores.js";

/** A sweep of the whole store starts each time that this share of what is kept has become too old. */
const SWEEP_SHARE = 1 / 4;
const LEAST_SWEEP_MS = 100;

export class Retention {
  /** History before it may be gone, except for the version that is in force at it. It never falls. */
  horizonMs = -Infinity;

  /** `inputs` are those that read the table as of their events' times. */
  constructor(
    private readonly table: string,
    readonly retainMs: number,
    private readonly inputs: ReadonlySet<PartitionWatermark>,
  ) {}

  /** The horizon once the table's watermark is here. It stays behind that too, so events that wait keep their versions. */
  horizonAt(watermarkMs: number, clock: Clock): number {
    // With no input the clock stands in, so that one version that is dated ahead does not expire the present.
    const slowestMs = Math.min(watermarkMs, findLowestWatermark(this.inputs, clock.now()) ?? clock.wallTime());
    return Math.max(this.horizonMs, slowestMs - this.retainMs);
  }

  /** Tells for each slot whether it is too old. That does not depend on how far the sweeping has come. */
  createExpiryCheck({ times, watermarks }: Probe, nowMs: number): (slot: number) => RecordError | undefined {
    const slowestMs = findLowestWatermark(this.inputs, nowMs) ?? Infinity;
    return (slot) => {
      const ownMs = watermarks === undefined ? -Infinity : Math.min(watermarks[slot]!, slowestMs) - this.retainMs;
      const horizonMs = Math.max(this.horizonMs, ownMs);
      if (times![slot]! >= horizonMs) return undefined;
      const problem = `has history from ${formatTime(horizonMs)} on, and was asked for ${formatTime(times![slot]!)}`;
      const fix = `Raise version.retain (${formatDuration(this.retainMs)}) if that is meant.`;
      return new RecordError("history-expired", `Table "${this.table}" ${problem}. ${fix}`);
    };
  }
}

/** Frees what no answer can need, in steps between which other work has its turn. */
export class Sweeper {
  #sweptMs = -Infinity;
  #steps: Iterator<void> | undefined;
  #wanted: (() => void) | undefined;
  #cancel = (): void => {};
  #isStopped = false;

  constructor(
    private readonly store: ChangelogStore,
    private readonly clock: Clock,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Drops the versions that a later one has replaced by the horizon, and deletes that nothing is left behind. */
  dropHistory({ horizonMs, retainMs }: Retention): void {
    if (!(horizonMs - this.#sweptMs > retainMs * SWEEP_SHARE)) return;
    this.#start(() => {
      this.#sweptMs = horizonMs;
      return (timeMs, nextMs, isDelete) => (isDelete ? timeMs : nextMs) <= horizonMs;
    });
  }

  /** From now on, drops the rows that were written more than so long ago. */
  dropExpired(ttlMs: number): void {
    const onTime = (): void => {
      this.#start(() => (timeMs) => timeMs < this.clock.wallTime() - ttlMs);
      this.dropExpired(ttlMs);
    };
    this.#cancel = this.clock.after(Math.max(LEAST_SWEEP_MS, ttlMs * SWEEP_SHARE), onTime, { isBackground: true });
  }

  stop(): void {
    this.#isStopped = true;
    this.#cancel();
  }

  /** While one is under way, the latest that was asked for waits its turn. */
  #start(prepare: () => IsExpired): void {
    if (this.#steps !== undefined) {
      this.#wanted = () => this.#start(prepare);
      return;
    }
    this.#steps = this.store.sweep(prepare())[Symbol.iterator]();
    this.#wanted = undefined;
    this.clock.soon(() => this.#step());
  }

  #step(): void {
    if (this.#isStopped) return;
    try {
      if (!this.#steps!.next().done) return void this.clock.soon(() => this.#step());
    } catch (error) {
      this.onError(error);
    }
    this.#steps = undefined;
    this.#wanted?.();
  }
}
