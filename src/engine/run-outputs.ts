// Where a pipeline's own run writes: files, topics or a table.

import { formatPath, type Path } from "../base/path.js";
import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { PipelineSettings } from "../config/schema.js";
import type { TopicOutputOptions } from "../kafka/options.js";
import type { TopicWriter } from "../kafka/topic-writer.js";
import type { Output } from "../model/batch.js";
import type { Outputs } from "../runtime/deliver.js";
import { openOutput, resumeOutput } from "../streams/file/output.js";
import { isCsv } from "../streams/file/output-options.js";
import { rejectsOutput } from "../streams/kafka/rejects-output.js";
import { type RecordKeySpec, TopicSink } from "../streams/kafka/sink.js";
import { lineSink, type Sink } from "../streams/sink.js";
import { tableSink } from "../streams/table-sink.js";
import { csvFormOf, type InputForm } from "./csv-form.js";
import type { Engine } from "./engine.js";
import { isResumed, type PipelineIO, readsOnlyFiles } from "./pipeline-io.js";
import { createDestination } from "./tables/create.js";
import { partsOf } from "./tables/parts.js";

/** How long a topic is waited for once the run is to stop. */
const STOP_WAIT_MS = 5000;

export class RunOutputs {
  /** It connects to the topics, and touches no file yet. With `backoff`, a table that is down is waited for. @throws SidejoinError */
  static async open(ends: PipelineIO, backoff: OutageBackoff | undefined, engine: Engine): Promise<RunOutputs> {
    const site = { locate: engine.config.locate, runtime: engine.runtime };
    const writerOf = async (end: PipelineIO["output" | "rejects"]): Promise<TopicWriter | undefined> =>
      end?.type === "kafka"
        ? (await import("../kafka/topic-writer.js")).TopicWriter.open(end, site, {
            outlastsOutages: isResumed(ends),
          })
        : undefined;
    return new RunOutputs(ends, [await writerOf(ends.output), await writerOf(ends.rejects)], backoff, engine);
  }

  private constructor(
    private readonly ends: PipelineIO,
    private readonly writers: readonly [results: TopicWriter | undefined, rejects: TopicWriter | undefined],
    private readonly backoff: OutageBackoff | undefined,
    private readonly engine: Engine,
  ) {}

  /** The outage of a topic that it waits for, if any. */
  get problem(): string | undefined {
    return this.writers[0]?.backoff.problem ?? this.writers[1]?.backoff.problem;
  }

  async start(
    settings: PipelineSettings,
    form: InputForm,
    standardError: Output,
    mayBlock = false,
  ): Promise<Outputs & { close(): Promise<void> }> {
    const rejects = (await this.#openRejects()) ?? standardError;
    const results = await this.#openResults(settings, form, mayBlock);
    return {
      results,
      rejects,
      close: () => rejects.close().finally(() => results.close()),
    };
  }

  hurry(): void {
    for (const writer of this.writers) if (writer !== undefined) writer.backoff.limitMs = STOP_WAIT_MS;
  }

  async #openRejects(): Promise<Output | undefined> {
    const { rejects } = this.ends;
    if (rejects?.type === "kafka") return rejectsOutput(this.writers[1]!, this.engine.runtime.clock);
    return (
      rejects &&
      (isResumed(this.ends)
        ? resumeOutput(rejects.path)
        : openOutput(rejects, {}, { isAtomic: readsOnlyFiles(this.ends) }))
    );
  }

  async #openResults(settings: PipelineSettings, form: InputForm, mayBlock: boolean): Promise<Sink> {
    const { engine } = this;
    const { output } = this.ends;
    if (output.type === "table")
      return tableSink(createDestination(partsOf(output.table, "write", engine.config, engine.runtime)), this.backoff);
    if (output.type === "kafka")
      return new TopicSink(this.writers[0]!, keyingOf(output, settings), engine.runtime.clock);
    if (isResumed(this.ends)) return lineSink(await resumeOutput(output.path));
    const csv = isCsv(output) ? await csvFormOf(settings, output, form, engine) : {};
    return lineSink(await openOutput(output, csv, { mayBlock, isAtomic: readsOnlyFiles(this.ends) }));
  }
}

function keyingOf({ key }: TopicOutputOptions, { join }: PipelineSettings): RecordKeySpec | undefined {
  if (key !== undefined) return { choices: [key.map(formatPath)], isOfInput: false };
  if (join === undefined) return undefined;
  const within = (side: "left" | "right"): string[] =>
    join[side].by.map((path): Path => [side, ...path]).map(formatPath);
  return { choices: join.type === "cogroup" ? [["key"]] : [within("left"), within("right")], isOfInput: true };
}
