import type { Patience } from "../base/retry/outage-backoff.js";
import type { Runtime } from "../base/runtime-context.js";
import { subjectOf, TimeReader } from "../base/time/reader.js";
import { quote } from "../base/wording.js";
import type { LoadedConfig } from "../config/load.js";
import type { PipelineSettings } from "../config/schema.js";
import { JoinTally } from "../joins/driver/counters.js";
import { boundTo } from "../lookup/input-columns.js";
import { Operator, type OperatorOf } from "../lookup/operator.js";
import type { Order } from "../lookup/stage-task.js";
import { Tally } from "../lookup/step-counters.js";
import type { LookupOptions } from "../lookup/steps/lookup/options.js";
import { type BoundStep, compile } from "../lookup/steps/lookup/stage.js";
import type { Batch, Input } from "../model/batch.js";
import type { RoundingWarning, Stage } from "../model/stage.js";
import type { Reader } from "../model/table.js";
import { Ledger } from "../runtime/counters.js";
import { Run } from "../runtime/run.js";
import { withAsOf, withPatience } from "../tables/readers.js";
import { importMaps } from "./import-maps.js";
import type { Enrolment } from "./retention-holds.js";

/** What is particular to one run. */
export interface RunSetting {
  /** By default the pipeline's. */
  readonly order?: Order;
  /** Those of an input that is a CSV. */
  readonly columns?: readonly string[] | undefined;
  /** Set if its events are a stream, and not separate requests. The run ends it. */
  readonly enrolment?: Enrolment | undefined;
  /** If it is set, a step with `onError: fail` waits for an outage to end. */
  readonly patience?: Patience | undefined;
}

/** A configured pipeline, ready to run any number of inputs, of bytes or of objects. Every door goes through one. */
export class Flow {
  readonly ledger: Ledger;
  /** Set if its events are the results of a join. */
  readonly join: JoinTally | undefined;
  /** Whether an event can have several results. */
  readonly explodes: boolean;
  readonly #stages: readonly Stage[];
  /** By step. */
  readonly tallies: readonly Tally[];

  /** @throws ConfigError if a map's module cannot be loaded. */
  static async create(
    name: string,
    config: LoadedConfig,
    runtime: Runtime,
    readerFor: (step: LookupOptions) => Reader,
  ): Promise<Flow> {
    const { pipelines, tables } = config.settings;
    const maps = await importMaps(name, config);
    const steps = pipelines[name]!.steps.map((step, position) =>
      "map" in step
        ? { map: maps.get(position)!, rounding: createRoundingWarning(position, runtime) }
        : {
            options: step,
            table: readerFor(step),
            many: tables[step.lookup]!.many,
            times: step.asOf && new TimeReader(step.asOf, subjectOf(step.asOf), runtime),
          },
    );
    return new Flow(name, pipelines[name]!, steps);
  }

  private constructor(
    readonly name: string,
    readonly settings: PipelineSettings,
    readonly steps: readonly BoundStep[],
  ) {
    this.explodes = settings.steps.some((step) => "explode" in step && step.explode);
    this.#stages = this.#compile({});
    this.tallies = steps.map(() => new Tally());
    this.join = settings.join && new JoinTally();
    this.ledger = new Ledger(this.tallies, this.join);
  }

  start<B extends Batch<B>>(
    input: Input<B>,
    setting: RunSetting = {},
    operatorOf = this.operatorOf<B>(setting),
  ): Run<B> {
    const { enrolment } = setting;
    const spec = { operatorOf, capacity: this.settings.capacity };
    return new Run(enrolment?.watch(input) ?? input, spec, this.ledger, enrolment?.leave);
  }

  operatorOf<B extends Batch<B>>(setting: RunSetting): OperatorOf<B> {
    const { order = this.settings.order, columns, enrolment, patience } = setting;
    const stages = columns === undefined && !enrolment?.steps.size && !patience ? this.#stages : this.#compile(setting);
    return (notify) => new Operator({ stages, tallies: this.tallies, order, capacity: this.settings.capacity }, notify);
  }

  #compile({ columns, enrolment, patience }: RunSetting): Stage[] {
    const bind = (step: BoundStep, position: number): BoundStep => {
      if ("map" in step) return step;
      const options = columns === undefined ? step.options : boundTo(columns, this.settings.steps, position);
      const reader = patience && options.onError === "fail" ? withPatience(step.table, patience) : step.table;
      const table = options.asOf ? withAsOf(reader, options, enrolment?.steps.get(position)?.progressOf) : reader;
      return { ...step, options, table };
    };
    return compile(this.steps.map(bind));
  }
}

function createRoundingWarning(position: number, { warn }: Runtime): RoundingWarning {
  const warning: RoundingWarning = {
    report(field) {
      if (warning.report === undefined) return;
      warning.report = undefined;
      const fix = "A map sees decimals as doubles, and only one that stays in its place keeps its digits.";
      warn(`The map at steps[${position}] has rounded the number in ${quote(field)}. ${fix}`);
    },
  };
  return warning;
}
