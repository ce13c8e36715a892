// Describes a topic for `sidejoin check`, without creating the topic or joining a group.

import { ConfigError, getMessage } from "../../base/errors.js";
import { asSentence, count } from "../../base/wording.js";
import { loadTls } from "../../io/net/endpoint.js";
import { Cluster, type ClusterContext } from "../../kafka/cluster.js";
import { GroupCoordinator, listOffsets } from "../../kafka/offsets.js";
import { describeTopic, type TopicOptions } from "../../kafka/options.js";
import type { TopicInputOptions } from "./options.js";

type Consumer = Pick<TopicInputOptions, "from"> & { readonly group: string };

/** Describes the topic and a consumer's position in it, and closes the cluster. */
export async function inspectTopic(cluster: Cluster, options: TopicOptions, consumer?: Consumer): Promise<string> {
  const position = consumer ? await describePosition(cluster, consumer) : "";
  cluster.close();
  return `${describeTopic(options)}, ${count(cluster.leaders.length, "partition")}${position}`;
}

export async function inspectOutputTopic(options: TopicOptions, context: ClusterContext): Promise<string | undefined> {
  // A certificate that cannot be read is a ConfigError too, and must not pass for a missing topic.
  loadTls(options.tls ?? false, context.locate);
  try {
    return await inspectTopic(await Cluster.openOrExplain(options, context), options);
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    context.runtime.warn(`${describeTopic(options)} does not exist yet. A run creates it, if the broker allows.`);
    return undefined;
  }
}

/** Describes where a run would start, since a misspelt group would silently read the whole topic again. */
async function describePosition(cluster: Cluster, { group, from }: Consumer): Promise<string> {
  const partitions = [...cluster.leaders.keys()];
  try {
    const { starts, committed } = await new GroupCoordinator(cluster, group).findStarts(partitions, () => from);
    const ends = await listOffsets(cluster, partitions, "latest");
    const lag = partitions.reduce((sum, partition) => sum + ends.get(partition)! - starts.get(partition)!, 0);
    return `\n  The group "${group}" has offsets in ${committed.size} of them. A run would start with a lag of ${lag}.`;
  } catch (error) {
    // A broker that has never had a consumer group cannot answer yet.
    return `\n  The offsets of the group "${group}" cannot be read now: ${asSentence(getMessage(error))}`;
  }
}
