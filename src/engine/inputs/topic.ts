import type { Locate } from "../../io/net/endpoint.js";
import { Cluster } from "../../kafka/cluster.js";
import { groupOf, type TopicInputOptions } from "../../kafka/options.js";
import { GroupInput } from "../../streams/kafka/group-input.js";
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
