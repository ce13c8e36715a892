import { Cluster } from "../../streams/kafka/cluster.js";
import { GroupInput } from "../../streams/kafka/group-input.js";
import { groupOf, type TopicInputOptions } from "../../streams/kafka/options.js";
import type { Locate } from "../../streams/network/endpoint.js";
import type { Engine } from "../engine.js";
import type { OpenedInput } from "../open-input.js";

export async function topic(
  pipeline: string,
  input: TopicInputOptions,
  locate: Locate,
  { runtime }: Engine,
): Promise<OpenedInput> {
  const cluster = await Cluster.require(input, { locate, runtime });
  return {
    progress: () => undefined,
    start() {
      const events = new GroupInput(cluster, groupOf(input, pipeline), input);
      return {
        events,
        stats: () => ({ partitions: events.stats(), paused: events.problem }),
        leave: () => events.leave(),
      };
    },
  };
}
