// How long a changelog keeps its rows: `retain` for versions, and `ttl` for rows without versions.
import type { Clock } from "../../base/clock.js";
import { RecordError } from "../../base/errors.js";
import { formatTime } from "../../base/time/reader.js";
import { findLowestWatermark, type PartitionWatermark } from "../../base/time/watermark.js";
import { formatDuration } from "../../base/units.js";
import type { Probe } from "../../model/probe.js";
import type { ChangelogStore, IsExpired } from "../../state/stores.js";

/** A sweep of the whole store starts each time this share of the retention period has passed. */
const SWEEP_SHARE = 1 / 4;
const MIN_SWEEP_INTERVAL_MS = 100;

export class Retention {
  /** History before this time may be gone, except for the version in force at it. The horizon never moves back. */
  horizonMs = -Infinity;

  /** `inputs` are the watermarks of the inputs that read the table with `asOf`. */
  constructor(
    private readonly table: string,
    readonly retainMs: number,
    private readonly inputs: ReadonlySet<PartitionWatermark>,
  ) {}

  /** Returns the horizon, which trails both this watermark and the inputs', so waiting events keep their versions. */
  horizonAt(watermarkMs: number, clock: Clock): number {
    // With no input the wall clock is used, so that one version dated in the future does not expire current rows.
    const slowestMs = Math.min(watermarkMs, findLowestWatermark(this.inputs, clock.now()) ?? clock.wallTime());
    return Math.max(this.horizonMs, slowestMs - this.retainMs);
  }

  /** Creates a check for slots whose time is too old. The result does not depend on the progress of the sweep. */
  createExpiryCheck({ times, watermarks }: Probe, nowMs: number): (slot: number) => RecordError | undefined {
    const slowestMs = findLowestWatermark(this.inputs, nowMs) ?? Infinity;
    return (slot) => {
      const ownMs = watermarks === undefined ? -Infinity : Math.min(watermarks[slot]!, slowestMs) - this.retainMs;
      const horizonMs = Math.max(this.horizonMs, ownMs);
      if (times![slot]! >= horizonMs) return undefined;
      const problem = `has history from ${formatTime(horizonMs)} on, and was asked for ${formatTime(times![slot]!)}`;
      const fix = `Raise version.retain (${formatDuration(this.retainMs)}) if that is intended.`;
      return new RecordError("history-expired", `Table "${this.table}" ${problem}. ${fix}`);
    };
  }
}

/** Frees the entries that no lookup can need, in short steps between which other work runs. */
export class Sweeper {
  #sweptMs = -Infinity;
  #steps: Iterator<void> | undefined;
  #startQueued: (() => void) | undefined;
  #cancel = (): void => {};
  #isStopped = false;

  constructor(
    private readonly store: ChangelogStore,
    private readonly clock: Clock,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Drops the versions that were replaced before the horizon, and the deletes before it. */
  dropHistory({ horizonMs, retainMs }: Retention): void {
    const isDue = horizonMs > -Infinity && horizonMs - this.#sweptMs > retainMs * SWEEP_SHARE;
    if (!isDue) return;
    this.#start(() => {
      this.#sweptMs = horizonMs;
      return (timeMs, nextMs, isDelete) => (isDelete ? timeMs : nextMs) <= horizonMs;
    });
  }

  /** Starts a periodic sweep of the rows that were written more than `ttlMs` ago. */
  dropExpired(ttlMs: number): void {
    const onTime = (): void => {
      this.#start(() => (timeMs) => timeMs < this.clock.wallTime() - ttlMs);
      this.dropExpired(ttlMs);
    };
    this.#cancel = this.clock.after(Math.max(MIN_SWEEP_INTERVAL_MS, ttlMs * SWEEP_SHARE), onTime, {
      isBackground: true,
    });
  }

  stop(): void {
    this.#isStopped = true;
    this.#cancel();
  }

  /** Starts a sweep. If one is running, only the latest request is queued behind it. */
  #start(prepare: () => IsExpired): void {
    if (this.#steps !== undefined) {
      this.#startQueued = () => this.#start(prepare);
      return;
    }
    this.#steps = this.store.sweep(prepare())[Symbol.iterator]();
    this.#startQueued = undefined;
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
    this.#startQueued?.();
  }
}
