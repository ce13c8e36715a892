// Resumes a join of two topics: finds this process's partitions, and the offsets that its checkpoint has for them.

import { createHash } from "node:crypto";
import { upTo } from "../../base/bytes.js";
import { ConfigError, getMessage, SidejoinError } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { asSentence, count } from "../../base/wording.js";
import { isCdc } from "../../formats/cdc/options.js";
import type { KafkaStats, Offsets } from "../../model/log-records.js";
import { CheckpointFile, type CheckpointManifest } from "../../state/checkpoint-file.js";
import type { InputPlan, PartitionedLog } from "../../streams/contract.js";
import type { JoinSettings } from "../options.js";
import { isValidPiece } from "../state/snapshot.js";
import { SIDE_NAMES } from "../strategies/strategy.js";
import type { CheckpointPlan } from "./checkpointer.js";
import type { JoinCounters } from "./counters.js";
import type { Split } from "./split-reader.js";

const CHECKPOINT_EVERY_MS = 5000;

export interface JoinContext {
  readonly pipeline: string;
  readonly statePath: string | undefined;
  readonly counters: JoinCounters;
  readonly runtime: RuntimeContext;
}

interface ResumedJoin {
  /** By side, the partitions that this process reads. */
  readonly splits: readonly (readonly Split[])[];
  readonly checkpoints: CheckpointPlan;
  stats(): KafkaStats;
  close(): Promise<void>;
}

/** @throws SidejoinError if a topic or the checkpoint cannot be used. The checkpoint is then left as it is. */
export async function resumeJoin(
  join: JoinSettings,
  inputs: readonly InputPlan[],
  { pipeline, statePath, runtime }: JoinContext,
): Promise<ResumedJoin> {
  const { file, stored } = await CheckpointFile.open(statePath!, pipeline, isValidPiece);
  const logs: PartitionedLog[] = [];
  let committing: Promise<unknown> = Promise.resolve();
  const close = async (): Promise<void> => {
    await committing;
    for (const log of logs) log.close();
    await file.close();
  };
  try {
    for (const input of inputs) logs.push(await input.connectPartitions!(runtime));
    const layout = createLayout(join, logs);
    const problem = stored && findMismatch(stored.label, layout);
    const fix = "Restore the earlier settings, or delete the checkpoint to start without the events that it held.";
    if (problem !== undefined) throw new SidejoinError(`Cannot use ${file.path}: ${problem}. ${fix}`);
    const starting = logs.map((log, side) => {
      const own = [...upTo(log.partitionCount)].filter((one) => one % layout.shard.count === layout.shard.index);
      // In a CDC log, a delete comes before each tombstone. Any other tombstone is an event that cannot be joined.
      return log.read(own, stored && toOffsets(stored.label.places[side]!), !isCdc(join[SIDE_NAMES[side]!]));
    });
    const onSaved = (places: CheckpointManifest["places"]): void => {
      committing = Promise.all(logs.map((log, side) => log.commit(toOffsets(places[side]!))));
    };
    const partitions = await Promise.all(starting);
    return {
      splits: partitions.map((side) => side.map((events) => ({ events, isBounded: false, log: events.state }))),
      checkpoints: { file, layout, stored, everyMs: join.checkpointEvery ?? CHECKPOINT_EVERY_MS, onSaved },
      stats() {
        const [left, right] = logs.map((log) => log.stats());
        return { partitions: [...left!.partitions, ...right!.partitions], paused: left!.paused ?? right!.paused };
      },
      close,
    };
  } catch (error) {
    await close();
    if (error instanceof SidejoinError) throw error;
    throw new SidejoinError(`Cannot start the join: ${asSentence(getMessage(error))}`);
  }
}

function createLayout(join: JoinSettings, logs: readonly PartitionedLog[]): CheckpointPlan["layout"] {
  const { shard = { index: 0, count: 1 } } = join;
  const [left, right] = logs as [PartitionedLog, PartitionedLog];
  const partitions = count(left.partitionCount, "partition");
  if (shard.count > 1 && left.partitionCount !== right.partitionCount) {
    const problem = `Topic "${left.topic}" has ${partitions}, and "${right.topic}" has ${right.partitionCount}`;
    throw new ConfigError(
      `${problem}. With shard, both need the same number, so that a key's events reach one process.`,
    );
  }
  if (shard.count > left.partitionCount)
    throw new ConfigError(`shard.count is ${shard.count}, and the topics have only ${partitions}. Lower it.`);
  const partitionCounts = [left.partitionCount, right.partitionCount];
  return { identity: computeIdentity(join, logs), shard, partitionCounts, topicIds: [left.topicId, right.topicId] };
}

/** Returns a digest of the options that shape the join's state. It is stored, so no release may change it. */
function computeIdentity(join: JoinSettings, logs: readonly PartitionedLog[]): string {
  const { type, how, between, ttl, window } = join as Partial<Record<string, unknown>>;
  const { type: kind, size, slide, offset, gap } = Object(window) as Record<string, unknown>;
  const sides = [join.left, join.right].map(({ by, time, changeFormat, changeTable, key }, side) => [
    logs[side]!.topic,
    by,
    time && [time.field, time.unit ?? "ms", time.format?.text, time.zone],
    changeFormat,
    changeTable,
    key,
  ]);
  return createHash("sha256")
    .update(JSON.stringify([type, how, between, ttl, kind, size, slide, offset, gap, sides]))
    .digest("hex");
}

function findMismatch(stored: CheckpointManifest, layout: CheckpointPlan["layout"]): string | undefined {
  const { identity, shard, partitionCounts, topicIds } = layout;
  const [storedShard, ownShard] = [stored.shard, shard].map((one) => `shard ${one.index} of ${one.count}`);
  if (stored.identity !== identity) return "it is from a join with other options";
  if (storedShard !== ownShard) return `it is from ${storedShard}, and this is ${ownShard}`;
  if (String(stored.topicIds ?? topicIds) !== String(topicIds)) return "it is from earlier topics of the same names";
  // Adding partitions moves keys between shards, so it is harmless only if there is a single shard.
  const isKept = (before: number, side: number): boolean =>
    shard.count === 1 ? before <= partitionCounts[side]! : before === partitionCounts[side];
  if (stored.partitionCounts.every(isKept)) return undefined;
  return `it is from topics of ${stored.partitionCounts.join(" and ")} partitions`;
}

function toOffsets(places: CheckpointManifest["places"][number]): Offsets {
  return new Map(places.map(({ partition, offset }) => [partition, offset]));
}
