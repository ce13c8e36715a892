import type { Output } from "../core/batch.js";
import { SourceError } from "../core/errors.js";
import { Patience } from "../core/patience.js";
import type { OperatorOf } from "../lookup/operator.js";
import { deliver } from "../pipeline/deliver.js";
import type { Run } from "../pipeline/run.js";
import type { ByteBatch } from "../records/batches/byte-batch.js";
import type { InputForm } from "./csv-form.js";
import type { Engine } from "./engine.js";
import type { Flow, RunSetting } from "./flow.js";
import { type OpenedInput, openRunInput, type RunInput, type StartedInput } from "./open-input.js";
import type { Enrolment } from "./readership.js";
import { type OutputEnds, RunOutputs } from "./run-outputs.js";

/** What a run reads and writes. The paths of its outputs are ready to open. */
export interface RunEnds extends OutputEnds {
  /** One, or those of a join's two sides. */
  readonly inputs: readonly RunInput[];
}

/** How a run uses other threads. */
export interface Spreading {
  readonly takesEveryCore: boolean;
  operatorOf(flow: Flow, setting: RunSetting): OperatorOf<ByteBatch>;
}

/** One pipeline, from its input to its outputs. */
export class PipelineRun {
  /** Set if it reads Kafka, where an outage is waited out. */
  readonly #patience: Patience | undefined;
  #started: StartedInput | undefined;
  #run: Run<ByteBatch> | undefined;
  #isFinishing = false;
  #wake = (): void => {};

  /** It finds the input and the topics to write, and moves nothing yet. @throws SidejoinError if they are not there. */
  static async open(pipeline: string, ends: RunEnds, engine: Engine): Promise<PipelineRun> {
    // Before any table is read, so that none drops history which the first events will need.
    const enrolment = engine.readership.enrol(pipeline);
    const input = await openRunInput(pipeline, ends.inputs, engine);
    const outputs = await RunOutputs.open(ends, ends.inputs[0]!.input.type === "kafka", engine);
    return new PipelineRun(pipeline, input, outputs, enrolment, engine);
  }

  private constructor(
    private readonly pipeline: string,
    readonly input: OpenedInput,
    private readonly outputs: RunOutputs,
    private readonly enrolment: Enrolment,
    private readonly engine: Engine,
  ) {
    this.#patience = outputs.isResumed ? new Patience(`Pipeline "${pipeline}"`, engine.runtime) : undefined;
  }

  /**
   * Waits for the input to begin, and only then empties the outputs, so that a run which cannot start leaves the last
   * one's results alone. It gives what moves the events. The engine must be open.
   */
  async prepare(standardError: Output, spreading?: Spreading): Promise<() => Promise<void>> {
    const flow = this.engine.flow(this.pipeline);
    const patience = this.#patience;
    const started = this.input.start(flow);
    const { events, begin = async () => ({}), stats, leave } = started;
    try {
      const form = await new Promise<InputForm>((resolve, reject) => {
        this.#wake = () => resolve({});
        if (this.#isFinishing) this.#wake();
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
        deliver(run, { ...outputs, patience }, flow.ledger)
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
    this.#patience?.giveUp();
    this.outputs.hurry();
    if (this.#started?.finish) this.#started.finish();
    else this.#run?.finish();
    this.#wake();
  }

  abort(error: unknown): void {
    this.#run?.abort(error);
  }
}
