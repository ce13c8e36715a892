import type { PipelineSettings } from "../config/schema.js";
import type { Input, Output } from "../core/batch.js";
import { inputColumnsOf } from "../lookup/input-columns.js";
import { deliver, type Outputs } from "../pipeline/deliver.js";
import type { Run } from "../pipeline/run.js";
import type { ByteBatch } from "../records/batches/byte-batch.js";
import { type FileInput, openInput } from "../streams/file-input.js";
import { isCsv, type OutputOptions, openOutput } from "../streams/outputs.js";
import { createDestination } from "./create-table.js";
import { csvFormOf, type InputForm } from "./csv-form.js";
import type { Engine } from "./engine.js";
import type { Flow } from "./flow.js";
import { type Located, type OpenedJoin, openJoin } from "./open-join.js";
import type { Enrolment } from "./readership.js";
import { partsOf } from "./table-parts.js";

/** What a run reads and writes. */
export interface RunFiles {
  /** One, or those of a join's two sides. The paths of the outputs are ready to open. */
  readonly inputs: readonly Located[];
  readonly output: NonNullable<PipelineSettings["output"]>;
  readonly rejects: OutputOptions | undefined;
}

/** One pipeline, from its input to its outputs. */
export class FileRun {
  #run: Run<ByteBatch> | undefined;
  #isFinishing = false;
  #wake = (): void => {};

  /** It finds the input's files, and reads none yet. @throws SidejoinError if there are none. */
  static async open(pipeline: string, files: RunFiles, engine: Engine): Promise<FileRun> {
    const { steps, join } = engine.config.settings.pipelines[pipeline]!;
    const { runtime } = engine;
    // Before any table is read, so that none drops history which the first events will need.
    const enrolment = engine.readership.enrol(pipeline);
    const [{ input, locate }] = files.inputs as [Located];
    const opened = await (join
      ? openJoin(join, files.inputs, runtime)
      : openInput(input, inputColumnsOf(steps), { locate, runtime }));
    return new FileRun(pipeline, files, opened, enrolment, engine);
  }

  private constructor(
    private readonly pipeline: string,
    private readonly files: RunFiles,
    readonly input: FileInput | OpenedJoin,
    private readonly enrolment: Enrolment,
    private readonly engine: Engine,
  ) {}

  /**
   * Waits for the input to begin, and only then empties the outputs, so that a run which cannot start leaves the last
   * one's results alone. It gives what moves the events. The engine must be open.
   */
  async prepare(standardError: Output): Promise<() => Promise<void>> {
    const flow = this.engine.flow(this.pipeline);
    const { events, begin } = startOf(this.input, flow);
    try {
      const form = await new Promise<InputForm>((resolve, reject) => {
        this.#wake = () => resolve({});
        if (this.#isFinishing) this.#wake();
        else begin().then(resolve, reject);
      });
      const rejects = this.files.rejects ? await openOutput(this.files.rejects) : standardError;
      const results = await this.#openResults(flow, form);
      const run = flow.start(events, { columns: form.layout?.names, enrolment: this.enrolment });
      this.#run = run;
      if (this.#isFinishing) run.finish();
      const close = () => rejects.close().finally(() => ("writer" in results ? results.writer : results).close());
      return () => deliver(run, { results, rejects }, flow.ledger).finally(close);
    } catch (error) {
      events.close();
      this.enrolment.leave();
      throw error;
    }
  }

  /** Reads no more, and lets the events under way finish. */
  finish(): void {
    this.#isFinishing = true;
    this.#run?.finish();
    this.#wake();
  }

  abort(error: unknown): void {
    this.#run?.abort(error);
  }

  async #openResults(flow: Flow, form: InputForm): Promise<Outputs["results"]> {
    const { engine } = this;
    const { output } = this.files;
    if (output.type === "table")
      return createDestination(partsOf(output.table, "write", engine.config, engine.runtime));
    return openOutput(output, isCsv(output) ? await csvFormOf(flow.settings, form, engine) : {});
  }
}

/** `begin` waits for the first events. */
function startOf(input: FileInput | OpenedJoin, flow: Flow): { events: Input<ByteBatch>; begin(): Promise<InputForm> } {
  if ("events" in input) return { events: input.events, begin: async () => ({ layout: await input.csvLayout() }) };
  const merge = input.start(flow.join!);
  return { events: merge, begin: async () => ({ samples: await merge.begin() }) };
}
