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

/** The pipelines that have an input and an output of their own. One that ends or fails leaves the server serving. */
export class BackgroundPipelines {
  readonly states = new Map<string, BackgroundRunState>();
  readonly #runs = new Map<string, PipelineRun>();
  #ended: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly engine: Engine,
    private readonly log: Log,
  ) {}

  /** @throws SidejoinError if an input is not there. */
  async open(ends: ReadonlyMap<string, PipelineIO>): Promise<void> {
    const opening = Array.from(
      ends,
      async ([name, own]) => [name, await PipelineRun.open(this.engine, name, own)] as const,
    );
    for (const [name, run] of await Promise.all(opening)) this.#runs.set(name, run);
  }

  /** The engine must be open. */
  start(): void {
    this.#ended = Promise.all(Array.from(this.#runs, ([name, run]) => this.#execute(name, run)));
  }

  /** Resolves once the events under way have been written. */
  async finish(): Promise<void> {
    for (const run of this.#runs.values()) run.finish();
    await this.#ended;
  }

  async #execute(pipeline: string, run: PipelineRun): Promise<void> {
    this.states.set(pipeline, { state: "running" });
    try {
      await run.execute(createStreamOutput(process.stderr, "standard error"));
      this.states.set(pipeline, { state: "done" });
      this.log.info(`Pipeline "${pipeline}" has stopped reading its input.`, {
        pipeline,
        ...this.engine.pipeline(pipeline).counters.stats(),
      });
    } catch (error) {
      this.states.set(pipeline, { state: "failed", error: getMessage(error) });
      this.log.problem(
        "error",
        `Pipeline "${pipeline}" has failed. ${getMessage(error)}`,
        error instanceof SidejoinError ? {} : { err: error },
      );
    }
  }
}
