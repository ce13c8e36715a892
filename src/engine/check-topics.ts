import { ConfigError, messageOf } from "../base/errors.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { asSentence, count } from "../base/wording.js";
import type { LoadedConfig } from "../config/load.js";
import { Cluster } from "../kafka/cluster.js";
import { GroupCoordinator, offsetsAt } from "../kafka/offsets.js";
import { describeTopic, groupOf, type TopicInputOptions } from "../kafka/options.js";

/** What it finds of each topic that a pipeline reads or writes. It creates none, and joins no group. @throws SidejoinError */
export async function* checkTopics(
  pipeline: string,
  config: LoadedConfig,
  runtime: RuntimeContext,
): AsyncGenerator<string> {
  const { input, join, output, rejects } = config.settings.pipelines[pipeline]!;
  for (const end of [input, join?.left.input, join?.right.input, output, rejects]) {
    if (end?.type !== "kafka") continue;
    const cluster = await Cluster.require(end, { locate: config.locate, runtime }).catch((error: unknown) =>
      error instanceof ConfigError && (end === output || end === rejects)
        ? runtime.warn(`${describeTopic(end)} does not exist yet. A run creates it, if the broker allows.`)
        : Promise.reject(error),
    );
    if (!cluster) continue;
    try {
      const standing = end === input ? await standingOf(cluster, groupOf(input, pipeline), input) : "";
      yield `${describeTopic(end)}, ${count(cluster.leaders.length, "partition")}${standing}`;
    } finally {
      cluster.close();
    }
  }
}

/** Where a run would start. A group that is misspelt would silently read the topic anew. */
async function standingOf(cluster: Cluster, group: string, { from }: TopicInputOptions): Promise<string> {
  const partitions = [...cluster.leaders.keys()];
  try {
    const { starts, committed } = await new GroupCoordinator(cluster, group).startsOf(partitions, () => from);
    const ends = await offsetsAt(cluster, partitions, "latest");
    const lag = partitions.reduce((sum, partition) => sum + ends.get(partition)! - starts.get(partition)!, 0);
    return `\n  The group "${group}" has offsets in ${committed.size} of them. A run would start with a lag of ${lag}.`;
  } catch (error) {
    // A broker on which no group has ever been cannot say yet.
    return `\n  The offsets of the group "${group}" cannot be read now: ${asSentence(messageOf(error))}`;
  }
}
