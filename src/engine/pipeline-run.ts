import { SourceError } from "../base/errors.js";
import { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import type { OperatorFactory } from "../lookup/operator.js";
import type { Output } from "../model/batch.js";
import { deliver } from "../runtime/deliver.js";
import type { Run } from "../runtime/run.js";
import type { CompiledPipeline, RunContext } from "./compiled-pipeline.js";
import type { InputForm } from "./csv-form.js";
import type { Engine } from "./engine.js";
import { type OpenedInput, openRunInput, type StartedInput } from "./open-input.js";
import { isResumed, type PipelineIO } from "./pipeline-io.js";
import type { RetentionHold } from "./retention-holds.js";
import { RunOutputs } from "./run-outputs.js";

/** How a run uses other threads. */
export interface Spreading {
  readonly takesEveryCore: boolean;
  operatorOf(compiled: CompiledPipeline, setting: RunContext): OperatorFactory<ByteBatch>;
}

/** One pipeline, from its input to its outputs. */
export class PipelineRun {
  #started: StartedInput | undefined;
  #run: Run<ByteBatch> | undefined;
  #isFinishing = false;
  #stopWaiting = (): void => {};

  /** It finds the input and the topics to write, and moves nothing yet. @throws SidejoinError if they are not there. */
  static async open(pipeline: string, ends: PipelineIO, engine: Engine): Promise<PipelineRun> {
    // Before any table is read, so that none drops history which the first events will need.
    const retentionHold = engine.retentionHolds.acquire(pipeline);
    const input = await openRunInput(pipeline, ends.inputs, engine);
    const backoff = isResumed(ends) ? new OutageBackoff(`Pipeline "${pipeline}"`, engine.runtime) : undefined;
    const outputs = await RunOutputs.open(ends, backoff, engine);
    return new PipelineRun(pipeline, input, outputs, retentionHold, backoff, engine);
  }

  private constructor(
    private readonly pipeline: string,
    readonly input: OpenedInput,
    private readonly outputs: RunOutputs,
    private readonly retentionHold: RetentionHold,
    /** Set if it is resumed, and so waits an outage out. */
    private readonly backoff: OutageBackoff | undefined,
    private readonly engine: Engine,
  ) {}

  /**
   * Waits for the input to begin, and only then empties the outputs, so that a run which cannot start leaves the last
   * one's results alone. It gives what moves the events. The engine must be open.
   */
  async prepare(standardError: Output, spreading?: Spreading): Promise<() => Promise<void>> {
    const compiled = this.engine.compiled(this.pipeline);
    const { backoff } = this;
    const started = this.input.start(compiled);
    const { events, begin = async () => ({}), stats, leave } = started;
    try {
      const form = await new Promise<InputForm>((resolve, reject) => {
        this.#stopWaiting = () => resolve({});
        if (this.#isFinishing) resolve({});
        else begin().then(resolve, reject);
      });
      const { close, ...outputs } = await this.outputs.start(
        compiled.settings,
        form,
        standardError,
        spreading?.takesEveryCore,
      );
      const setting = { columns: form.layout?.names, retentionHold: this.retentionHold, backoff };
      const run = compiled.start(events, setting, spreading?.operatorOf(compiled, setting));
      [this.#started, this.#run] = [started, run];
      compiled.counters.kafka =
        stats && (() => ({ ...stats(), paused: backoff?.problem ?? this.outputs.problem ?? stats().paused }));
      if (this.#isFinishing) this.finish();
      // An outage that was being waited out only ends the run early. Its events will come again.
      const onError = (error: unknown): undefined | Promise<never> =>
        backoff && this.#isFinishing && error instanceof SourceError ? undefined : Promise.reject(error);
      return () =>
        deliver(run, outputs, compiled.counters)
          .catch(onError)
          .finally(() => Promise.all([close(), leave?.(), backoff?.giveUp()]));
    } catch (error) {
      events.close();
      this.retentionHold.leave();
      await leave?.();
      throw error;
    }
  }

  /** Reads no more, and lets the events under way finish. */
  finish(): void {
    this.#isFinishing = true;
    this.backoff?.giveUp();
    this.outputs.hurry();
    if (this.#started?.finish) this.#started.finish();
    else this.#run?.finish();
    this.#stopWaiting();
  }

  abort(error: unknown): void {
    this.#run?.abort(error);
  }
}
