import { getMessage, SidejoinError } from "../base/errors.js";
import type { Engine } from "../engine/engine.js";
import type { PipelineIO } from "../engine/pipeline-io.js";
import { PipelineRun } from "../engine/pipeline-run.js";
import { createStreamOutput } from "../streams/file/output.js";
import type { Log } from "./log.js";

export interface BackgroundRunState {
  readonly state: "running" | "done" | "failed";
  readonly error?: string;
}

/** Runs the pipelines that have their own input and output. The server keeps serving if one ends or fails. */
export class BackgroundPipelines {
  readonly states = new Map<string, BackgroundRunState>();
  #runs: readonly PipelineRun[] = [];
  #ended: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly engine: Engine,
    private readonly log: Log,
  ) {}

  /** @throws SidejoinError if an input does not exist. */
  async open(ioByPipeline: ReadonlyMap<string, PipelineIO>): Promise<void> {
    this.#runs = await Promise.all(Array.from(ioByPipeline, ([name, io]) => PipelineRun.open(this.engine, name, io)));
  }

  /** Starts every pipeline. The engine must already be open. */
  start(): void {
    this.#ended = Promise.all(this.#runs.map((run) => this.#execute(run)));
  }

  /** Stops reading, and resolves once the events in flight have been written. */
  async finish(): Promise<void> {
    for (const run of this.#runs) run.finish();
    await this.#ended;
  }

  async #execute(run: PipelineRun): Promise<void> {
    const pipeline = run.pipeline.plan.name;
    this.states.set(pipeline, { state: "running" });
    try {
      await run.execute(createStreamOutput(process.stderr, "standard error"));
      this.states.set(pipeline, { state: "done" });
      const stats = run.pipeline.counters.stats();
      this.log.info(`Pipeline "${pipeline}" has stopped reading its input.`, { pipeline, ...stats });
    } catch (error) {
      this.states.set(pipeline, { state: "failed", error: getMessage(error) });
      const fields = error instanceof SidejoinError ? {} : { err: error };
      this.log.problem("error", `Pipeline "${pipeline}" has failed. ${getMessage(error)}`, fields);
    }
  }
}
