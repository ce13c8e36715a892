// A changelog's rows, and where they stand in their feed and in time. The two change together, or not at all.
import { SidejoinError } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { type PartitionWatermark, Watermark } from "../../base/time/watermark.js";
import type { Positions } from "../../model/feed.js";
import { Op, type Rows } from "../../model/row.js";
import { DiskChangelogStore, type DiskStoreSpec } from "../../state/disk/changelog-store.js";
import { MemoryChangelogStore } from "../../state/memory/changelog-store.js";
import type { ChangelogStore, FeedCheckpoint } from "../../state/stores.js";
import type { RowRules, TableSpec } from "../row-rules.js";
import { ChangeApplier } from "./applier.js";
import { measureChanges, summarizeTimes } from "./changes.js";
import { addTruncates, findLaterTruncate } from "./commit-order.js";
import { Retention, Sweeper } from "./retention.js";
import { fillUnchangedValues } from "./unchanged-values.js";

export interface ChangelogSpec extends TableSpec {
  /** In milliseconds, or Infinity. */
  readonly staleIfError: number;
  readonly ttl: number | undefined;
  /** Whether its rows have times of their own, and its deletes those of their commits. */
  readonly hasTwoClocks: boolean;
  /** Where its rows are kept, unless that is in memory. */
  readonly disk: Pick<DiskStoreSpec, "statePath" | "identity"> | undefined;
  /** The inputs that read it as of their events' times, as they come and go. */
  readonly inputs: ReadonlySet<PartitionWatermark>;
}

const BLANK: FeedCheckpoint = { positions: {}, highestMs: {}, isWhole: false };
const SHARED_KEYS =
  "several rows share one record key, so a row whose key changes may stay under its old key too. In PostgreSQL, give the table REPLICA IDENTITY FULL.";
const NO_VERSIONS = { maxDelay: 0, idleTimeout: Infinity, retain: Infinity };

export class Replica {
  readonly counts = { changes: 0, lateVersions: 0 };
  watermark: Watermark;
  readonly retention: Retention;
  #feedCheckpoint = BLANK;
  readonly #sweeper: Sweeper;

  /**
   * One that `isBounded` is of a whole log, which can be read again. It keeps all its history, for any later reader.
   * @throws SidejoinError if stored rows cannot be used, which are then left as they are.
   */
  static async open(
    spec: ChangelogSpec,
    isBounded: boolean,
    rules: RowRules,
    runtime: RuntimeContext,
  ): Promise<Replica> {
    const hasVersions = spec.version !== undefined;
    const replicaOf = (store: ChangelogStore) => new Replica(store, spec, isBounded, rules, runtime);
    if (spec.disk === undefined) return replicaOf(new MemoryChangelogStore(hasVersions, runtime.memory));
    const { store, stored } = await DiskChangelogStore.open({ ...spec.disk, table: spec.name, hasVersions });
    const isForeign = stored !== undefined && stored.identity !== spec.disk.identity;
    const problem = `${store.path} was made with other options for the table`;
    if (isForeign && !isBounded) {
      await store.close();
      throw new SidejoinError(`${problem}. Put them back, or delete that file to start empty.`);
    }
    const replica = replicaOf(store);
    if (isForeign) replica.restart(problem);
    else if (stored !== undefined) replica.#resume(stored);
    return replica;
  }

  private constructor(
    readonly store: ChangelogStore,
    private readonly spec: ChangelogSpec,
    private readonly isBounded: boolean,
    private readonly rules: RowRules,
    private readonly runtime: RuntimeContext,
  ) {
    const policy = spec.version ?? NO_VERSIONS;
    this.watermark = new Watermark(policy);
    this.retention = new Retention(spec.name, policy.retain, spec.inputs);
    this.#sweeper = new Sweeper(store, runtime.clock, (error) =>
      rules.warn(`old rows stay for now. ${(error as Error).message}`),
    );
    if (spec.ttl !== undefined) this.#sweeper.dropExpired(spec.ttl);
  }

  get positions(): Positions {
    return this.#feedCheckpoint.positions;
  }

  /** Whether its rows were once all that the log held. */
  get isWhole(): boolean {
    return this.#feedCheckpoint.isWhole;
  }

  /**
   * It gives the number of changes that were the table's.
   * @throws SidejoinError for a bad change that is not to be skipped, or for want of room. Then nothing has changed.
   */
  apply(changes: Rows, partition: string, position: string | undefined): number {
    const { truncates = [] } = this.#feedCheckpoint;
    const usable = this.#dropTruncated(changes, this.rules.usableChanges(changes), partition);
    const { chosen, filledRows } = fillUnchangedValues(changes, usable, this.store, this.rules, truncates);
    const nowMs = this.runtime.clock.now();
    const progress = this.watermark.partition(partition);
    const before = { highestMs: progress.highestMs, maxDelayMs: progress.policy.maxDelay };
    const { highestMs, late } = summarizeTimes(changes, chosen, before);
    const feedCheckpoint = { ...this.#feedCheckpoint };
    if (position !== undefined) feedCheckpoint.positions = { ...feedCheckpoint.positions, [partition]: position };
    if (highestMs > -Infinity) feedCheckpoint.highestMs = { ...feedCheckpoint.highestMs, [partition]: highestMs };
    feedCheckpoint.horizonMs = this.#horizonAfter(progress, highestMs, nowMs);
    const hasOtherPartitions = this.watermark.partitions.size > 1;
    if (hasOtherPartitions && changes.ops!.includes(Op.truncate))
      feedCheckpoint.truncates = addTruncates(truncates, changes, chosen, partition);
    const { hasTwoClocks } = this.spec;
    const onSharedKeys = (): void => this.rules.warnOnce("shared", SHARED_KEYS);
    const context = {
      nowMs: this.runtime.clock.wallTime(),
      hasTwoClocks,
      partition,
      hasOtherPartitions,
      truncates,
      filledRows,
      onSharedKeys,
    };
    const filledBytes = [...filledRows.values()].reduce((sum, row) => sum + row.length, 0);
    this.store.write(
      (editor) => new ChangeApplier(editor, changes, context).apply(chosen),
      measureChanges(changes, chosen) + filledBytes,
      feedCheckpoint,
    );
    this.#feedCheckpoint = feedCheckpoint;
    progress.observe(highestMs);
    const count = chosen.length + (changes.records?.tombstones.length ?? 0);
    this.counts.changes += count;
    this.counts.lateVersions += late;
    this.retention.horizonMs = feedCheckpoint.horizonMs ?? -Infinity;
    this.#sweeper.dropHistory(this.retention);
    return count;
  }

  markWhole(): void {
    if (this.isWhole) return;
    this.#feedCheckpoint = { ...this.#feedCheckpoint, isWhole: true };
    this.store.write(() => {}, 0, this.#feedCheckpoint);
  }

  /** Forgets all, since the log is given from its start. */
  restart(reason: string): void {
    this.rules.warn(`${reason}, so the table is built anew.`);
    this.store.clear();
    this.#feedCheckpoint = BLANK;
    this.watermark = new Watermark(this.spec.version ?? NO_VERSIONS);
    this.retention.horizonMs = -Infinity;
  }

  close(): Promise<void> {
    this.#sweeper.stop();
    return this.store.close();
  }

  /** Without versions, a change that a truncate from another partition has already undone has nothing left to do. */
  #dropTruncated({ details }: Rows, chosen: number[], partition: string): number[] {
    const { truncates } = this.#feedCheckpoint;
    if (truncates === undefined || this.spec.version !== undefined) return chosen;
    return chosen.filter((change) => !findLaterTruncate(truncates, partition, details?.[change]?.commit));
  }

  #resume({ positions, highestMs, horizonMs, truncates, isWhole }: FeedCheckpoint): void {
    this.#feedCheckpoint = { positions, highestMs, horizonMs, truncates, isWhole };
    for (const [partition, timeMs] of Object.entries(highestMs)) this.watermark.partition(partition).observe(timeMs);
    this.retention.horizonMs = horizonMs ?? -Infinity;
  }

  /** Undefined while all history is kept. */
  #horizonAfter(moved: PartitionWatermark, highestMs: number, nowMs: number): number | undefined {
    if (this.isBounded) return undefined;
    const watermarks = Array.from(this.watermark.partitions.values(), (one) =>
      one === moved ? highestMs - one.policy.maxDelay : nowMs < one.idleAtMs ? one.watermarkMs : Infinity,
    );
    const horizonMs = this.retention.horizonAt(Math.min(...watermarks), this.runtime.clock);
    return horizonMs > -Infinity ? horizonMs : undefined;
  }
}
