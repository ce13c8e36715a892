// The two sides of a join on Kafka: which partitions are this process's, and where in them it goes on.

import { createHash } from "node:crypto";
import { ConfigError, messageOf, SidejoinError } from "../../base/errors.js";
import { OutageBackoff } from "../../base/retry/outage-backoff.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { asSentence, count } from "../../base/wording.js";
import type { JoinSettings } from "../../config/join-options.js";
import type { LoadedConfig } from "../../config/load.js";
import { Cluster } from "../../kafka/cluster.js";
import { GroupCoordinator, type Offsets, offsetsAt } from "../../kafka/offsets.js";
import { groupOf, type TopicInputOptions } from "../../kafka/options.js";
import type { KafkaStats } from "../../runtime/counters.js";
import { CheckpointFile, type CheckpointManifest } from "../../state/checkpoint-file.js";
import { PartitionInputs } from "../../streams/kafka/partition-inputs.js";
import { isSoundPiece } from "../state/snapshot.js";
import { SIDE_NAMES } from "../strategies/strategy.js";
import type { CheckpointPlan } from "./checkpointer.js";

const CHECKPOINT_EVERY_MS = 5000;
/** A broker that has just started may take this long to find a group's offsets. */
const START_WAIT_MS = 20_000;

export interface TopicJoin {
  /** By side. */
  readonly topics: readonly PartitionInputs[];
  readonly plan: CheckpointPlan;
  stats(): KafkaStats;
  close(): Promise<void>;
}

/** @throws SidejoinError if a topic or the checkpoint cannot be used, which is then left as it is. */
export async function openTopicJoin(
  pipeline: string,
  config: LoadedConfig,
  runtime: RuntimeContext,
): Promise<TopicJoin> {
  const join = config.settings.pipelines[pipeline]!.join!;
  const inputs = SIDE_NAMES.map((side) => join[side].input as TopicInputOptions);
  const { file, stored } = await CheckpointFile.open(
    config.locate(config.settings.state!.path),
    pipeline,
    isSoundPiece,
  );
  const clusters: Cluster[] = [];
  let committing: Promise<unknown> = Promise.resolve();
  const close = async (): Promise<void> => {
    await committing;
    for (const cluster of clusters) cluster.close();
    await file.close();
  };
  try {
    for (const input of inputs) clusters.push(await Cluster.require(input, { locate: config.locate, runtime }));
    const layout = layoutOf(join, clusters);
    const problem = stored && differenceOf(stored.label, layout);
    if (problem !== undefined)
      throw new SidejoinError(
        `Cannot use ${file.path}: ${problem}. Put that back, or delete it to start without the events that it held.`,
      );
    const coordinators = clusters.map(
      (cluster, side) => new GroupCoordinator(cluster, groupOf(inputs[side]!, pipeline)),
    );
    const starting = clusters.map(async (cluster, side) => {
      const own = [...cluster.leaders.keys()].filter(
        (partition) => partition % layout.shard.count === layout.shard.index,
      );
      if (stored === undefined) return freshStartsOf(coordinators[side]!, cluster, own, inputs[side]!);
      const kept = offsetsOf(stored.label.places[side]!);
      return new Map([
        ...(await offsetsAt(
          cluster,
          own.filter((partition) => !kept.has(partition)),
          "earliest",
        )),
        ...kept,
      ]);
    });
    const topics = (await Promise.all(starting)).map((starts, side) => new PartitionInputs(clusters[side]!, starts));
    // Only monitoring reads these offsets, so a commit that fails is left to the next.
    const onSaved = (places: CheckpointManifest["places"]): void => {
      committing = Promise.all(
        coordinators.map((one, side) => one.commit(offsetsOf(places[side]!)).catch(() => one.forget())),
      );
    };
    return {
      topics,
      plan: { file, layout, stored, everyMs: join.checkpointEvery ?? CHECKPOINT_EVERY_MS, onSaved },
      stats: () => ({
        partitions: topics.flatMap((topic) => topic.stats()),
        paused: topics[0]!.backoff.problem ?? topics[1]!.backoff.problem,
      }),
      close,
    };
  } catch (error) {
    await close();
    throw error instanceof SidejoinError
      ? error
      : new SidejoinError(`Cannot start the join: ${asSentence(messageOf(error))}`);
  }
}

function layoutOf(join: JoinSettings, clusters: readonly Cluster[]): CheckpointPlan["layout"] {
  const { shard = { index: 0, count: 1 } } = join;
  const [left, right] = clusters.map(({ topic, leaders }) => ({ topic, partitions: leaders.length }));
  if (shard.count > 1 && left!.partitions !== right!.partitions) {
    const problem = `Topic "${left!.topic}" has ${count(left!.partitions, "partition")}, and "${right!.topic}" has ${right!.partitions}`;
    throw new ConfigError(`${problem}. With shard, both need as many, so that a key's events meet in one process.`);
  }
  if (shard.count > left!.partitions)
    throw new ConfigError(
      `shard.count is ${shard.count}, and the topics have only ${count(left!.partitions, "partition")}. Lower it.`,
    );
  return {
    identity: identityOf(join),
    shard,
    partitionCounts: [left!.partitions, right!.partitions],
    topicIds: clusters.map(({ topicId }) => topicId),
  };
}

/** Of what gives the events that are held their meaning. It is stored, so no release may change how it is worked out. */
function identityOf(join: JoinSettings): string {
  const { type, how, between, ttl, window } = join as Partial<Record<string, unknown>>;
  const { type: kind, size, slide, offset, gap } = Object(window) as Record<string, unknown>;
  const sides = [join.left, join.right].map(({ input, by, time, changeFormat, changeTable, key }) => [
    (input as TopicInputOptions).topic,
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

function differenceOf(
  stored: CheckpointManifest,
  { identity, shard, partitionCounts, topicIds }: CheckpointPlan["layout"],
): string | undefined {
  const nameOf = ({ index, count: all }: typeof shard): string => `shard ${index} of ${all}`;
  if (stored.identity !== identity) return "it is from a join with other options";
  if (nameOf(stored.shard) !== nameOf(shard)) return `it is from ${nameOf(stored.shard)}, and this is ${nameOf(shard)}`;
  if (String(stored.topicIds ?? topicIds) !== String(topicIds)) return "it is from earlier topics of the same names";
  // More partitions move keys from one shard to another, and in a single one do no harm.
  const isKept = (before: number, side: number): boolean =>
    shard.count === 1 ? before <= partitionCounts[side]! : before === partitionCounts[side];
  return stored.partitionCounts.every(isKept)
    ? undefined
    : `it is from topics of ${stored.partitionCounts.join(" and ")} partitions`;
}

async function freshStartsOf(
  coordinator: GroupCoordinator,
  cluster: Cluster,
  partitions: number[],
  { from }: TopicInputOptions,
): Promise<Offsets> {
  const backoff = new OutageBackoff(`Group "${coordinator.group}"`, { ...cluster.runtime, warn() {} });
  backoff.limitMs = START_WAIT_MS;
  const { starts, committed } = await backoff.retry(async () => {
    coordinator.forget();
    await cluster.refresh();
    return coordinator.startsOf(partitions, () => from);
  });
  if (committed.size > 0)
    cluster.runtime.warn(
      `The join has no checkpoint, so it goes on in topic "${cluster.topic}" from its group's offsets, without the events from before them.`,
    );
  return starts;
}

function offsetsOf(places: CheckpointManifest["places"][number]): Offsets {
  return new Map(places.map(({ partition, offset }) => [partition, offset]));
}
