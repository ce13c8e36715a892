import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { subjectOf, TimeReader } from "../base/time/reader.js";
import { quote } from "../base/wording.js";
import type { LoadedConfig } from "../config/load.js";
import type { PipelineSettings } from "../config/schema.js";
import { JoinCounters } from "../joins/driver/counters.js";
import { boundTo } from "../lookup/input-columns.js";
import { AsyncOperator, type OperatorFactory } from "../lookup/operator.js";
import type { Order } from "../lookup/stage-task.js";
import { StepCounters } from "../lookup/step-counters.js";
import type { LookupOptions } from "../lookup/steps/lookup/options.js";
import { type BoundStep, compile } from "../lookup/steps/lookup/stage.js";
import type { Batch, Input } from "../model/batch.js";
import type { RoundingWarning, Stage } from "../model/stage.js";
import type { TableReader } from "../model/table.js";
import { PipelineCounters } from "../runtime/counters.js";
import { Run } from "../runtime/run.js";
import { withAsOf, withPatience } from "../tables/readers.js";
import { importMaps } from "./import-maps.js";
import type { RetentionHold } from "./retention-holds.js";

/** What is particular to one run. */
export interface RunContext {
  /** By default the pipeline's. */
  readonly order?: Order;
  /** Those of an input that is a CSV. */
  readonly columns?: readonly string[] | undefined;
  /** Set if its events are a stream, and not separate requests. The run ends it. */
  readonly retentionHold?: RetentionHold | undefined;
  /** If it is set, a step with `onError: fail` waits for an outage to end. */
  readonly backoff?: OutageBackoff | undefined;
}

/** A configured pipeline, ready to run any number of inputs, of bytes or of objects. Every door goes through one. */
export class CompiledPipeline {
  readonly counters: PipelineCounters;
  /** Set if its events are the results of a join. */
  readonly join: JoinCounters | undefined;
  /** Whether an event can have several results. */
  readonly explodes: boolean;
  readonly #stages: readonly Stage[];
  /** By step. */
  readonly stepCounters: readonly StepCounters[];

  /** @throws ConfigError if a map's module cannot be loaded. */
  static async create(
    name: string,
    config: LoadedConfig,
    runtime: RuntimeContext,
    readerFor: (step: LookupOptions) => TableReader,
  ): Promise<CompiledPipeline> {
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
    return new CompiledPipeline(name, pipelines[name]!, steps);
  }

  private constructor(
    readonly name: string,
    readonly settings: PipelineSettings,
    readonly steps: readonly BoundStep[],
  ) {
    this.explodes = settings.steps.some((step) => "explode" in step && step.explode);
    this.#stages = this.#compile({});
    this.stepCounters = steps.map(() => new StepCounters());
    this.join = settings.join && new JoinCounters();
    this.counters = new PipelineCounters(this.stepCounters, this.join);
  }

  start<B extends Batch<B>>(
    input: Input<B>,
    setting: RunContext = {},
    operatorOf = this.operatorOf<B>(setting),
  ): Run<B> {
    const { retentionHold } = setting;
    const spec = { operatorOf, capacity: this.settings.capacity };
    return new Run(retentionHold?.watch(input) ?? input, spec, this.counters, retentionHold?.leave);
  }

  operatorOf<B extends Batch<B>>(setting: RunContext): OperatorFactory<B> {
    const { order = this.settings.order, columns, retentionHold, backoff } = setting;
    const stages =
      columns === undefined && !retentionHold?.steps.size && !backoff ? this.#stages : this.#compile(setting);
    return (notify) =>
      new AsyncOperator({ stages, stepCounters: this.stepCounters, order, capacity: this.settings.capacity }, notify);
  }

  #compile({ columns, retentionHold, backoff }: RunContext): Stage[] {
    const bind = (step: BoundStep, position: number): BoundStep => {
      if ("map" in step) return step;
      const options = columns === undefined ? step.options : boundTo(columns, this.settings.steps, position);
      const reader = backoff && options.onError === "fail" ? withPatience(step.table, backoff) : step.table;
      const table = options.asOf ? withAsOf(reader, options, retentionHold?.steps.get(position)?.progressOf) : reader;
      return { ...step, options, table };
    };
    return compile(this.steps.map(bind));
  }
}

function createRoundingWarning(position: number, { warn }: RuntimeContext): RoundingWarning {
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
