// The input of a pipeline's own run, be it files, a topic or a join.
import type { Input } from "../core/batch.js";
import { inputColumnsOf } from "../lookup/input-columns.js";
import { Checkpointer } from "../pipeline/join/checkpointer.js";
import { Merge } from "../pipeline/join/merge.js";
import type { KafkaStats } from "../pipeline/ledger.js";
import type { ByteBatch } from "../records/batches/byte-batch.js";
import { openInput } from "../streams/file-input.js";
import type { FileOptions } from "../streams/file-options.js";
import { Cluster } from "../streams/kafka/cluster.js";
import { GroupInput } from "../streams/kafka/group-input.js";
import { groupOf, type TopicInputOptions } from "../streams/kafka/options.js";
import type { Locate } from "../streams/network/endpoint.js";
import type { InputForm } from "./csv-form.js";
import type { Engine } from "./engine.js";
import type { Flow } from "./flow.js";
import { type Located, openJoin, sideOf, specOf } from "./open-join.js";
import { openTopicJoin } from "./topic-join.js";

export type RunInput = Located<FileOptions | TopicInputOptions>;

export interface OpenedInput {
  start(flow: Flow): StartedInput;
  /** The share that has been read, if that is known. */
  progress(): number | undefined;
}

export interface StartedInput {
  readonly events: Input<ByteBatch>;
  /** Waits for the first events, if their form is needed. */
  begin?(): Promise<InputForm>;
  /** Has it end in its own time. Without this it is just closed. */
  finish?(): void;
  /** Of one that reads Kafka. */
  stats?(): KafkaStats;
  /** Called once all that was read has been written, or never will be. */
  leave?(): Promise<void>;
}

/** It finds the files or the topics, and gives no events yet. @throws SidejoinError if they are not there. */
export function openRunInput(pipeline: string, inputs: readonly RunInput[], engine: Engine): Promise<OpenedInput> {
  const [{ input, locate }] = inputs as [RunInput];
  if (engine.config.settings.pipelines[pipeline]!.join === undefined)
    return input.type === "kafka" ? topic(pipeline, input, locate, engine) : files(pipeline, input, locate, engine);
  return input.type === "kafka" ? joinOfTopics(pipeline, engine) : joinOfFiles(pipeline, inputs as Located[], engine);
}

async function files(
  pipeline: string,
  input: FileOptions,
  locate: Locate,
  { config, runtime }: Engine,
): Promise<OpenedInput> {
  const columns = inputColumnsOf(config.settings.pipelines[pipeline]!.steps);
  const { events, csvLayout, progress } = await openInput(input, columns, { locate, runtime });
  return { progress, start: () => ({ events, begin: async () => ({ layout: await csvLayout() }) }) };
}

async function topic(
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

async function joinOfFiles(
  pipeline: string,
  inputs: readonly Located[],
  { config, runtime }: Engine,
): Promise<OpenedInput> {
  const join = config.settings.pipelines[pipeline]!.join!;
  const { start, progress } = await openJoin(join, inputs, runtime);
  return {
    progress,
    start(flow) {
      const merge = start(flow.join!);
      // A cogroup's sides are lists, each of which is one cell of a CSV.
      const begin = () => merge.begin().then((samples) => (join.type === "cogroup" ? {} : { samples }));
      return { events: merge, begin, finish: () => merge.finish() };
    },
  };
}

async function joinOfTopics(pipeline: string, { config, runtime }: Engine): Promise<OpenedInput> {
  const join = config.settings.pipelines[pipeline]!.join!;
  const { topics, plan, stats, close } = await openTopicJoin(pipeline, config, runtime);
  const partsOf = (side: number) =>
    topics[side]!.inputs.map((events) => ({ events, isBounded: false, log: events.backlog }));
  const sides = [sideOf("left", partsOf(0), join, runtime), sideOf("right", partsOf(1), join, runtime)] as const;
  return {
    progress: () => undefined,
    start(flow) {
      const merge = new Merge(specOf(join), sides, flow.join!, runtime, new Checkpointer(plan, runtime.clock));
      return { events: merge, finish: () => merge.finish(), stats, leave: close };
    },
  };
}
