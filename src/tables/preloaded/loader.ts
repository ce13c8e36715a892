// Keeps a preloaded table up to date. Loads run one at a time, and the old rows serve until one has succeeded.

import { prefixTableName, ShrinkError, SourceError } from "../../base/errors.js";
import type { Attempt } from "../../base/retry/retrier.js";
import type { OutageEdge, RuntimeContext } from "../../base/runtime-context.js";
import { asSentence, count, groupDigits } from "../../base/wording.js";
import { pin, type ScanSource } from "../../model/source.js";
import type { SnapshotBackend } from "../../state/snapshot-backend.js";
import type { SnapshotIndex } from "../../state/stores.js";
import type { LocalTableState, Outage } from "../local-lookup.js";
import { DEFAULT_MAX_SHRINK } from "../options.js";
import { RequestExecutor } from "../request-executor.js";
import type { TableSpec } from "../row-rules.js";
import { GenerationBuilder, type TableGeneration } from "./generations.js";
import type { IncrementSpec, Increments } from "./increments.js";
import { IncrementLoader } from "./increments.js";
import { LastGoodSnapshot } from "./last-good.js";
import { type ReloadPolicy, ReloadSchedule } from "./schedule.js";

/** The state from which other threads answer for a preloaded table. */
export interface PublishedSnapshot extends Pick<LocalTableState, "paddedKeyColumns" | "outage"> {
  readonly index: SnapshotIndex | undefined;
  /** With `reload.since`: the rows that have changed since those of `index`. */
  readonly changedIndex: SnapshotIndex | undefined;
}

export interface PreloadSpec extends TableSpec {
  readonly reload: ReloadPolicy | undefined;
  /** In milliseconds, or Infinity. */
  readonly staleIfError: number;
  readonly backend: SnapshotBackend;
  readonly increments: IncrementSpec | undefined;
  /** A digest of the options that shape the rows. */
  readonly identity: string;
  /** Whether the table may write its snapshot. During a config reload, only the table that is in use may. */
  readonly ownsState: () => boolean;
  /** Shares a snapshot with the other threads, and resolves once they answer from it. */
  readonly publish?: ((snapshot: PublishedSnapshot) => Promise<void>) | undefined;
}

export class TableLoader {
  generation: TableGeneration | undefined;
  increments: Increments | undefined;
  /** Set from a load that fails until one succeeds. */
  outage: Outage | undefined;
  readonly counts = { reloads: 0, failedLoads: 0 };
  readonly builder: GenerationBuilder;
  readonly requests: RequestExecutor;
  readonly #incrementLoader: IncrementLoader | undefined;
  readonly #schedule: ReloadSchedule;
  readonly #lastGood: LastGoodSnapshot | undefined;
  readonly #closing = new AbortController();
  /** Resolves when the last queued load has ended. It never rejects. */
  #queue: Promise<unknown> = Promise.resolve();
  /** The last source version that failed the `maxShrink` check, so that it need not be read again. */
  #rejectedVersion: { readonly version: string; readonly error: ShrinkError } | undefined;

  constructor(
    private readonly spec: PreloadSpec,
    private readonly source: ScanSource,
    private readonly runtime: RuntimeContext,
  ) {
    this.builder = new GenerationBuilder(spec, source, spec.backend, runtime);
    this.requests = new RequestExecutor(spec.name, source, spec.requests, runtime);
    this.#incrementLoader =
      spec.increments && new IncrementLoader({ ...spec, ...spec.increments }, this.builder, runtime);
    this.#schedule = new ReloadSchedule(spec.reload, runtime);
    const { persistence } = spec.backend;
    this.#lastGood = persistence && new LastGoodSnapshot(persistence, spec.identity, (message) => this.#warn(message));
  }

  /** The rows that are served. */
  get rowCount(): number | undefined {
    return this.generation && this.generation.rows + (this.increments?.addedRows ?? 0);
  }

  /** Loads from the source, or else from the last good snapshot. @throws SourceError if there is neither. */
  start(): Promise<void> {
    return this.#enqueue(async () => {
      // A restart must not accept rows that a reload would have rejected.
      const savedRows = this.spec.reload && (await this.#lastGood?.readManifest())?.rows;
      try {
        await this.#load(savedRows);
      } catch (error) {
        if (await this.#restore(error as SourceError)) return;
        if (!((error as SourceError).cause instanceof ShrinkError)) throw error;
        await this.#load(undefined);
      }
    });
  }

  /** Loads the table again. `forced` skips the `maxShrink` check, and `scheduled` may be an increment. @throws SourceError */
  reload(cause: "requested" | "forced" | "scheduled"): Promise<void> {
    return this.#enqueue(async () => {
      const { generation, outage } = this;
      const isIncrement =
        cause === "scheduled" && generation && this.#incrementLoader?.canFollow(generation, this.increments);
      const loading = isIncrement
        ? this.#loadIncrement(generation)
        : this.#load(cause === "forced" ? undefined : this.rowCount);
      await loading.catch((error: SourceError) => {
        if (generation !== undefined && error.message !== outage?.error.message) this.#warnOfStaleRows(error);
        throw error;
      });
      if (outage !== undefined) this.#warn(`${this.source.description} has loaded.`, "recovery");
    });
  }

  /** Saves the rows that were loaded before the table owned its state. */
  saveState(): Promise<void> {
    return this.#enqueue(() => this.#save(true));
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#schedule.stop();
    this.requests.close();
    await this.#queue;
    this.generation?.store.release();
    this.increments?.store?.release();
    [this.generation, this.increments] = [undefined, undefined];
    this.outage = { error: new SourceError(this.spec.name, new Error("the table is closed")), sinceMs: 0 };
    await this.source.close();
  }

  #enqueue(load: () => Promise<void>): Promise<void> {
    const done = this.#queue.then(() => this.#schedule.stop()).then(load);
    const scheduleNext = (): void => {
      // The load itself records and reports a failure.
      const reload = (): void => void this.reload("scheduled").catch(() => {});
      if (!this.#closing.signal.aborted) this.#schedule.next(this.outage !== undefined, reload);
    };
    this.#queue = done.then(scheduleNext, scheduleNext);
    return done;
  }

  /** Loads and publishes a generation. `oldRows` is the baseline for the `maxShrink` check, if there is one. */
  async #load(oldRows: number | undefined): Promise<void> {
    const [old, oldIncrements] = [this.generation, this.increments];
    this.generation = await this.#request((signal, onProgress) => this.#read(oldRows, signal, onProgress));
    [this.increments, this.outage] = [undefined, undefined];
    await this.#publish();
    oldIncrements?.store?.release();
    if (old !== undefined && old !== this.generation) {
      old.store.release();
      this.counts.reloads++;
    }
    this.#rejectedVersion = undefined;
    await this.#save(old === undefined);
  }

  /** The stored snapshot stays that of the last full load, with that load's time. */
  async #loadIncrement(full: TableGeneration): Promise<void> {
    const old = this.increments;
    this.increments = await this.#request(async (signal, onProgress) =>
      this.#incrementLoader!.load(full, old, await pin(this.source, signal), signal, onProgress),
    );
    this.outage = undefined;
    await this.#publish();
    if (this.increments.store === old?.store) return;
    old?.store?.release();
    this.counts.reloads++;
  }

  /** Runs a load. A failure begins an outage, unless there is one. */
  async #request<Result>(load: Attempt<Result>): Promise<Result> {
    try {
      return await this.requests.sendUnmetered(load);
    } catch (error) {
      this.counts.failedLoads++;
      this.outage = { error: error as SourceError, sinceMs: this.outage?.sinceMs ?? this.runtime.clock.wallTime() };
      await this.#publish();
      throw error;
    }
  }

  async #save(isFirstLoad: boolean): Promise<void> {
    const { generation, outage } = this;
    if (generation === undefined || outage !== undefined || !this.spec.ownsState()) return;
    // Even when the first load has no `maxShrink` check, an empty source must not overwrite the last good rows.
    if (isFirstLoad && generation.rows === 0 && (await this.#lastGood?.readManifest())?.rows) return;
    await this.#lastGood?.save(generation, this.runtime.clock.wallTime());
  }

  async #read(oldRows: number | undefined, signal: AbortSignal, onProgress: () => void): Promise<TableGeneration> {
    const pinned = await pin(this.source, signal);
    const { version } = pinned;
    if (version !== undefined && version === this.generation?.version) return this.generation;
    if (version !== undefined && this.generation === undefined) {
      const saved = await this.#restoreVersion(version, signal);
      if (saved !== undefined) return saved;
    }
    if (oldRows !== undefined && this.#rejectedVersion && version === this.#rejectedVersion.version)
      throw this.#rejectedVersion.error;
    onProgress();
    const generation = await this.builder.load(pinned, signal, onProgress);
    const maxShrink = this.spec.reload?.maxShrink ?? DEFAULT_MAX_SHRINK;
    if (!oldRows || (oldRows - generation.rows) / oldRows <= maxShrink) return generation;
    generation.store.release();
    const partition = pinned.partition ? ` (${pinned.partition})` : "";
    const location = this.source.isSelfNaming ? `${this.source.description}${partition}: ` : "";
    const problem = `it has ${count(generation.rows, "row")} in place of ${groupDigits(oldRows)}`;
    const loss = `which is a loss of more than reload.maxShrink (${maxShrink})`;
    const fix = this.generation ? "force a reload" : `delete ${this.spec.backend.persistence?.path}`;
    const error = new ShrinkError(`${location}${problem}, ${loss}. If that is intended, raise it or ${fix}.`);
    this.#rejectedVersion = version === undefined ? undefined : { version, error };
    throw error;
  }

  /** Restores the last good snapshot, if it is known to hold this version of the source. */
  async #restoreVersion(version: string, signal: AbortSignal): Promise<TableGeneration | undefined> {
    if ((await this.#lastGood?.readManifest())?.version !== version) return undefined;
    const saved = await this.#lastGood!.restore(this.builder, signal);
    if (saved?.version === version) return saved;
    saved?.store.release();
    return undefined;
  }

  async #restore(error: SourceError): Promise<boolean> {
    const generation = await this.#lastGood?.restore(this.builder, this.#closing.signal);
    if (generation === undefined) return false;
    // The rows were good until their next load was due.
    const dueMs = this.#schedule.computeDueMs(generation.confirmedAtMs);
    const sinceMs = Math.min(dueMs < Infinity ? dueMs : generation.confirmedAtMs, this.runtime.clock.wallTime());
    if (this.runtime.clock.wallTime() - sinceMs >= this.spec.staleIfError) {
      generation.store.release();
      this.#warn("its snapshot is older than staleIfError allows.");
      return false;
    }
    this.generation = generation;
    this.outage = { error, sinceMs };
    await this.#publish();
    this.#warnOfStaleRows(error);
    return true;
  }

  async #publish(): Promise<void> {
    const { store, paddedKeyColumns } = this.generation ?? {};
    await this.spec.publish?.({
      index: store?.index,
      changedIndex: this.increments?.store?.index,
      paddedKeyColumns,
      outage: this.outage,
    });
  }

  #warnOfStaleRows({ message }: SourceError): void {
    if (this.#closing.signal.aborted) return;
    const loadedAt = new Date((this.increments ?? this.generation!).loadedAtMs).toISOString().replace(/\.\d+/, "");
    this.runtime.warn(
      `${asSentence(message)} Until it recovers, the rows loaded at ${loadedAt} are served as stale.`,
      "outage",
    );
  }

  #warn(message: string, edge?: OutageEdge): void {
    this.runtime.warn(prefixTableName(this.spec.name, message), edge);
  }
}
