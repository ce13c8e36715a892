import { SourceError } from "../base/errors.js";
import { Patience } from "../base/retry/outage-backoff.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import type { OperatorOf } from "../lookup/operator.js";
import type { Output } from "../model/batch.js";
import { deliver } from "../runtime/deliver.js";
import type { Run } from "../runtime/run.js";
import type { Flow, RunSetting } from "./compiled-pipeline.js";
import type { InputForm } from "./csv-form.js";
import type { Engine } from "./engine.js";
import { type OpenedInput, openRunInput, type StartedInput } from "./open-input.js";
import { isResumed, type RunEnds } from "./pipeline-io.js";
import type { Enrolment } from "./retention-holds.js";
import { RunOutputs } from "./run-outputs.js";

/** How a run uses other threads. */
export interface Spreading {
  readonly takesEveryCore: boolean;
  operatorOf(flow: Flow, setting: RunSetting): OperatorOf<ByteBatch>;
}

/** One pipeline, from its input to its outputs. */
export class PipelineRun {
  #started: StartedInput | undefined;
  #run: Run<ByteBatch> | undefined;
  #isFinishing = false;
  #stopWaiting = (): void => {};

  /** It finds the input and the topics to write, and moves nothing yet. @throws SidejoinError if they are not there. */
  static async open(pipeline: string, ends: RunEnds, engine: Engine): Promise<PipelineRun> {
    // Before any table is read, so that none drops history which the first events will need.
    const enrolment = engine.readership.enrol(pipeline);
    const input = await openRunInput(pipeline, ends.inputs, engine);
    const patience = isResumed(ends) ? new Patience(`Pipeline "${pipeline}"`, engine.runtime) : undefined;
    const outputs = await RunOutputs.open(ends, patience, engine);
    return new PipelineRun(pipeline, input, outputs, enrolment, patience, engine);
  }

  private constructor(
    private readonly pipeline: string,
    readonly input: OpenedInput,
    private readonly outputs: RunOutputs,
    private readonly enrolment: Enrolment,
    /** Set if it is resumed, and so waits an outage out. */
    private readonly patience: Patience | undefined,
    private readonly engine: Engine,
  ) {}

  /**
   * Waits for the input to begin, and only then empties the outputs, so that a run which cannot start leaves the last
   * one's results alone. It gives what moves the events. The engine must be open.
   */
  async prepare(standardError: Output, spreading?: Spreading): Promise<() => Promise<void>> {
    const flow = this.engine.flow(this.pipeline);
    const { patience } = this;
    const started = this.input.start(flow);
    const { events, begin = async () => ({}), stats, leave } = started;
    try {
      const form = await new Promise<InputForm>((resolve, reject) => {
        this.#stopWaiting = () => resolve({});
        if (this.#isFinishing) resolve({});
        else begin().then(resolve, reject);
      });
      const { close, ...outputs } = await this.outputs.start(
        flow.settings,
        form,
        standardError,
        spreading?.takesEveryCore,
      );
      const setting = { columns: form.layout?.names, enrolment: this.enrolment, patience };
      const run = flow.start(events, setting, spreading?.operatorOf(flow, setting));
      [this.#started, this.#run] = [started, run];
      flow.ledger.kafka =
        stats && (() => ({ ...stats(), paused: patience?.problem ?? this.outputs.problem ?? stats().paused }));
      if (this.#isFinishing) this.finish();
      // An outage that was being waited out only ends the run early. Its events will come again.
      const onError = (error: unknown): undefined | Promise<never> =>
        patience && this.#isFinishing && error instanceof SourceError ? undefined : Promise.reject(error);
      return () =>
        deliver(run, outputs, flow.ledger)
          .catch(onError)
          .finally(() => Promise.all([close(), leave?.(), patience?.giveUp()]));
    } catch (error) {
      events.close();
      this.enrolment.leave();
      await leave?.();
      throw error;
    }
  }

  /** Reads no more, and lets the events under way finish. */
  finish(): void {
    this.#isFinishing = true;
    this.patience?.giveUp();
    this.outputs.hurry();
    if (this.#started?.finish) this.#started.finish();
    else this.#run?.finish();
    this.#stopWaiting();
  }

  abort(error: unknown): void {
    this.#run?.abort(error);
  }
}
