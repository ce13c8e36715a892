// The input of a pipeline's own run, be it files, a topic or a join.

import type { ByteBatch } from "../batches/byte-batch.js";
import type { FileOptions } from "../io/files/options.js";
import type { Locate } from "../io/net/endpoint.js";
import type { TopicInputOptions } from "../kafka/options.js";
import { inputColumnsOf } from "../lookup/input-columns.js";
import type { Input } from "../model/batch.js";
import type { KafkaStats } from "../runtime/counters.js";
import { openInput } from "../streams/file/input.js";
import type { CompiledPipeline } from "./compiled-pipeline.js";
import type { InputForm } from "./csv-form.js";
import type { Engine } from "./engine.js";
import type { Located } from "./open-join.js";

export type RunInput = Located<FileOptions | TopicInputOptions>;

export interface OpenedInput {
  start(compiled: CompiledPipeline): StartedInput;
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
export async function openRunInput(
  pipeline: string,
  inputs: readonly RunInput[],
  engine: Engine,
): Promise<OpenedInput> {
  const [{ input, locate }] = inputs as [RunInput];
  if (engine.config.settings.pipelines[pipeline]!.join !== undefined) {
    if (input.type === "kafka") return (await import("./inputs/join-of-topics.js")).joinOfTopics(pipeline, engine);
    return (await import("./inputs/join-of-files.js")).joinOfFiles(pipeline, inputs as Located[], engine);
  }
  if (input.type === "kafka") return (await import("./inputs/topic.js")).topic(pipeline, input, locate, engine);
  return files(pipeline, input, locate, engine);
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
