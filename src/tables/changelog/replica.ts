// A changelog's rows, feed positions and watermark, which change together or not at all.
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
  /** Whether rows take their times from a column, while deletes take theirs from their commits. */
  readonly hasTwoClocks: boolean;
  /** Where the rows are stored. Undefined if they are in memory. */
  readonly disk: Pick<DiskStoreSpec, "statePath" | "identity"> | undefined;
  /** The watermarks of the inputs that currently read the table with `asOf`. */
  readonly inputs: ReadonlySet<PartitionWatermark>;
}

interface ReplicaSpec extends ChangelogSpec {
  /** Whether the feed is a finite log that can be read again. If so, all history is kept for later readers. */
  readonly isBounded: boolean;
  readonly canRebuild: boolean | undefined;
}

const EMPTY_CHECKPOINT: FeedCheckpoint = { positions: {}, highestMs: {}, isWhole: false };
const SHARED_KEYS_WARNING =
  "several rows share one record key, so a row whose key changes may stay under its old key too. In PostgreSQL, give the table REPLICA IDENTITY FULL.";
const NO_VERSIONS = { maxDelay: 0, idleTimeout: Infinity, retain: Infinity };

export class Replica {
  readonly counts = { changes: 0, lateVersions: 0 };
  watermark: Watermark;
  readonly retention: Retention;
  #checkpoint = EMPTY_CHECKPOINT;
  readonly #sweeper: Sweeper;
  /** While a snapshot is applied: the time that its rows are stored with, and that no older row has. */
  #snapshotMs: number | undefined;

  /** @throws SidejoinError if the stored rows cannot be used. They are then left unchanged. */
  static async open(spec: ReplicaSpec, rules: RowRules, runtime: RuntimeContext): Promise<Replica> {
    const hasVersions = spec.version !== undefined;
    const createReplica = (store: ChangelogStore) => new Replica(store, spec, rules, runtime);
    if (spec.disk === undefined) return createReplica(new MemoryChangelogStore(hasVersions, runtime.memory));
    const { store, stored } = await DiskChangelogStore.open({ ...spec.disk, table: spec.name, hasVersions });
    const isForeign = stored !== undefined && stored.identity !== spec.disk.identity;
    const problem = `${store.path} was made with other options for the table`;
    // Rows without a position were pushed, and are nowhere else.
    const canRebuild = spec.canRebuild === true && Object.keys(stored?.positions ?? {}).length > 0;
    if (isForeign && !spec.isBounded && !canRebuild) {
      await store.close();
      throw new SidejoinError(`${problem}. Put them back, or delete that file to start empty.`);
    }
    const replica = createReplica(store);
    if (isForeign) replica.restart(problem);
    else if (stored !== undefined) replica.#resume(stored);
    // The position names what the feed holds in its database, such as a replication slot.
    if (isForeign && canRebuild) replica.#resume({ ...EMPTY_CHECKPOINT, positions: stored.positions });
    return replica;
  }

  private constructor(
    readonly store: ChangelogStore,
    private readonly spec: ReplicaSpec,
    private readonly rules: RowRules,
    private readonly runtime: RuntimeContext,
  ) {
    const policy = spec.version ?? NO_VERSIONS;
    this.watermark = new Watermark(policy);
    this.retention = new Retention(spec.name, policy.retain, spec.inputs);
    const onSweepError = (error: unknown): void =>
      rules.warn(`could not remove expired rows. ${(error as Error).message}`);
    this.#sweeper = new Sweeper(store, runtime.clock, onSweepError);
    if (spec.ttl !== undefined) this.#sweeper.dropExpired(spec.ttl);
  }

  get positions(): Positions {
    return this.#checkpoint.positions;
  }

  /** Whether the replica has ever caught up with the log. */
  get isWhole(): boolean {
    return this.#checkpoint.isWhole;
  }

  /**
   * Applies a batch atomically, and returns the number of its changes that belong to this table.
   * @throws SidejoinError for a bad change that is not skipped, or if there is no room. Nothing has changed then.
   */
  apply(changes: Rows, partition: string, position: string | undefined): number {
    const { truncates = [] } = this.#checkpoint;
    const usable = this.#dropTruncated(changes, this.rules.selectUsableChanges(changes), partition);
    const { chosen, filledRows } = fillUnchangedValues(changes, usable, this.store, this.rules, truncates);
    const nowMs = this.runtime.clock.now();
    const partitionWatermark = this.watermark.partition(partition);
    const before = { highestMs: partitionWatermark.highestMs, maxDelayMs: partitionWatermark.policy.maxDelay };
    const { highestMs, late } = summarizeTimes(changes, chosen, before);
    const checkpoint = { ...this.#checkpoint };
    if (position !== undefined) checkpoint.positions = { ...checkpoint.positions, [partition]: position };
    if (highestMs > -Infinity) checkpoint.highestMs = { ...checkpoint.highestMs, [partition]: highestMs };
    checkpoint.horizonMs = this.#computeHorizon(partitionWatermark, highestMs, nowMs);
    const hasOtherPartitions = this.watermark.partitions.size > 1;
    if (hasOtherPartitions && changes.ops!.includes(Op.truncate))
      checkpoint.truncates = addTruncates(truncates, changes, chosen, partition);
    const { hasTwoClocks } = this.spec;
    const onSharedKeys = (): void => this.rules.warnOnce("shared", SHARED_KEYS_WARNING);
    const wallMs = this.#snapshotMs ?? this.runtime.clock.wallTime();
    const context = { wallMs, hasTwoClocks, partition, hasOtherPartitions, truncates, filledRows, onSharedKeys };
    const filledBytes = [...filledRows.values()].reduce((sum, row) => sum + row.length, 0);
    const sizeBytes = measureChanges(changes, chosen) + filledBytes;
    this.store.write((editor) => new ChangeApplier(editor, changes, context).apply(chosen), sizeBytes, checkpoint);
    this.#checkpoint = checkpoint;
    partitionWatermark.observe(highestMs);
    const count = chosen.length + (changes.records?.tombstones.length ?? 0);
    this.counts.changes += count;
    this.counts.lateVersions += late;
    this.retention.horizonMs = checkpoint.horizonMs ?? -Infinity;
    this.#sweeper.dropHistory(this.retention);
    return count;
  }

  /** Begins to replace all rows in place, so that the table needs no room for two copies. It must have no versions. */
  beginSnapshot(): void {
    this.#snapshotMs = Math.floor(this.runtime.clock.wallTime()) + 0.001 + this.runtime.random() * 0.998;
  }

  /** Drops the rows that the snapshot did not have. */
  async endSnapshot(signal: AbortSignal): Promise<void> {
    const snapshotMs = this.#snapshotMs;
    this.#snapshotMs = undefined;
    for (const _ of this.store.sweep((timeMs) => timeMs !== snapshotMs)) {
      await new Promise<void>((resolve) => this.runtime.clock.soon(resolve));
      signal.throwIfAborted();
    }
  }

  markCaughtUp(): void {
    if (this.isWhole) return;
    this.#checkpoint = { ...this.#checkpoint, isWhole: true };
    this.store.write(() => {}, 0, this.#checkpoint);
  }

  /** Clears all state, since the feed is replaying the log from its start. */
  restart(reason: string): void {
    this.rules.warn(`${reason}, so the table is rebuilt.`);
    this.store.clear();
    this.#checkpoint = EMPTY_CHECKPOINT;
    this.watermark = new Watermark(this.spec.version ?? NO_VERSIONS);
    this.retention.horizonMs = -Infinity;
  }

  close(): Promise<void> {
    this.#sweeper.stop();
    return this.store.close();
  }

  /** Drops the changes that another partition's truncate has already undone. A table with versions keeps them. */
  #dropTruncated({ details }: Rows, chosen: number[], partition: string): number[] {
    const { truncates } = this.#checkpoint;
    if (truncates === undefined || this.spec.version !== undefined) return chosen;
    return chosen.filter((change) => !findLaterTruncate(truncates, partition, details?.[change]?.commit));
  }

  #resume({ positions, highestMs, horizonMs, truncates, isWhole }: FeedCheckpoint): void {
    this.#checkpoint = { positions, highestMs, horizonMs, truncates, isWhole };
    for (const [partition, timeMs] of Object.entries(highestMs)) this.watermark.partition(partition).observe(timeMs);
    this.retention.horizonMs = horizonMs ?? -Infinity;
  }

  /** Returns the retention horizon once one partition has reached `highestMs`, or undefined to keep all history. */
  #computeHorizon(moved: PartitionWatermark, highestMs: number, nowMs: number): number | undefined {
    if (this.spec.isBounded) return undefined;
    const watermarks = Array.from(this.watermark.partitions.values(), (one) =>
      one === moved ? highestMs - one.policy.maxDelay : nowMs < one.idleAtMs ? one.watermarkMs : Infinity,
    );
    const horizonMs = this.retention.horizonAt(Math.min(...watermarks), this.runtime.clock);
    return horizonMs > -Infinity ? horizonMs : undefined;
  }
}
