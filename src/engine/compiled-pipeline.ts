import type { Path } from "../base/path.js";
import type { OutageBackoff } from "../base/retry/outage-backoff.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { formatCounts } from "../base/wording.js";
import type { PipelinePlan } from "../config/pipeline-plan.js";
import { JoinCounters } from "../joins/driver/counters.js";
import { explainUnmatchedJoin } from "../joins/driver/no-match.js";
import { Chain } from "../lookup/chain/chain.js";
import { resolveColumn } from "../lookup/input-columns.js";
import { AsyncOperator, type OperatorFactory } from "../lookup/operator.js";
import type { Stage } from "../lookup/stage.js";
import type { Order } from "../lookup/stage-task.js";
import { StepCounters } from "../lookup/step-counters.js";
import type { Step } from "../lookup/steps/contract.js";
import type { Batch } from "../model/batch.js";
import type { Input } from "../model/io.js";
import { Status } from "../model/status.js";
import type { TableReader } from "../model/table.js";
import { PipelineCounters } from "../runtime/counters.js";
import { Run } from "../runtime/run.js";
import type { Plan } from "./plan.js";
import type { RetentionHold } from "./retention-holds.js";
import { importStepModule } from "./step-modules.js";

/** The settings that differ from run to run. */
export interface RunContext {
  /** Defaults to the pipeline's order. */
  readonly order?: Order;
  /** The columns of an input that is a CSV. */
  readonly columns?: readonly string[] | undefined;
  /** Set if the events are a stream, and not separate requests. The run releases the hold when it ends. */
  readonly retentionHold?: RetentionHold | undefined;
  /** If this is set, a step with `onError: fail` waits for an outage to end. */
  readonly backoff?: OutageBackoff | undefined;
}

/** The position that stands for the join, among the positions of the steps. */
const JOIN_POSITION = -1;

/** A pipeline's steps and counters. Once open, it runs any number of byte or object inputs, for any entry point. */
export class CompiledPipeline {
  readonly counters: PipelineCounters;
  /** Whether an event can have several results. */
  readonly explodes: boolean;
  /** The default export of each step's module, if it has one. */
  readonly modules: (CallableFunction | undefined)[] = [];
  readonly #steps: Step[] = [];
  /** The stages that are shared by all runs without CSV columns, watermarks or an outage backoff. */
  readonly #sharedStages: Partial<Record<Order, readonly Stage[]>> = {};

  /** `previous` has the counters of the pipeline that this one replaces in a config reload. */
  constructor(
    readonly plan: PipelinePlan,
    previous?: { counters: PipelineCounters; hasSameSteps: boolean },
  ) {
    this.explodes = plan.steps.some((step) => step.explodes);
    const steps = previous?.hasSameSteps
      ? previous.counters.steps
      : plan.steps.map(({ hasGuard }) => new StepCounters(hasGuard));
    const join = plan.join && (previous?.counters.join ?? new JoinCounters());
    this.counters = new PipelineCounters(steps, join, previous?.counters);
  }

  /** @throws ConfigError if a step's module cannot be loaded. */
  async open(plan: Plan, runtime: RuntimeContext, findReader: (table: string) => TableReader): Promise<void> {
    for (const [position, step] of this.plan.steps.entries()) {
      const read = step.lookup && plan.tables.get(step.lookup.table)!;
      const table = read && { reader: findReader(read.name), many: read.options.many, mode: read.mode };
      const exported = await importStepModule(plan, this.plan, position);
      this.modules.push(exported);
      this.#steps.push(
        step.open({
          position,
          counters: this.counters.steps[position]!,
          runtime,
          zone: this.plan.zone,
          table,
          exported,
        }),
      );
    }
  }

  start<B extends Batch<B>>(
    input: Input<B>,
    context: RunContext = {},
    createOperator = this.compile<B>(context),
  ): Run<B> {
    const { retentionHold } = context;
    const spec = { createOperator, capacity: this.plan.capacity };
    return new Run(retentionHold?.watch(input) ?? input, spec, this.counters, retentionHold?.release);
  }

  compile<B extends Batch<B>>(context: RunContext): OperatorFactory<B> {
    const { order = this.plan.order, columns, retentionHold, backoff } = context;
    this.#sharedStages[order] ??= this.#createStages(order, {});
    const stages =
      columns || retentionHold?.steps.size || backoff ? this.#createStages(order, context) : this.#sharedStages[order];
    return (notify) => new AsyncOperator({ stages, order, capacity: this.plan.capacity }, notify);
  }

  /** Returns the warnings for the end of a run: one for each step that continued through an outage or never matched. */
  async listClosingWarnings(): Promise<string[]> {
    const outages = this.counters.steps.flatMap((counters, position) => {
      const { fallback, failed } = counters.stats();
      const stale = counters.counts[Status.stale]! + counters.counts[Status.staleMiss]!;
      if (counters.toleratedOutage === undefined && stale + fallback === 0) return [];
      const counts = formatCounts({ stale, "from the fallback": fallback, failed });
      const { table } = this.plan.steps[position]!.lookup!;
      return `The lookup in "${table}" met an outage: ${counts}. ${counters.toleratedOutage ?? ""}`.trim();
    });
    return [...outages, ...(await this.findUnmatched(1)).values()];
  }

  /** Returns a warning, by position, for each step with no match in `minLookups` or more. That is usually a typo. */
  async findUnmatched(minLookups: number): Promise<Map<number, string>> {
    const warnings = new Map<number, string>();
    const { join } = this.counters;
    if (join?.hasNeverMatched(minLookups))
      warnings.set(JOIN_POSITION, `The join never matched. ${explainUnmatchedJoin(this.plan.join!, join.samples)}`);
    for (const [position, step] of this.#steps.entries()) {
      const warning = await step.findLikelyTypo?.(minLookups);
      if (warning !== undefined) warnings.set(position, warning);
    }
    return warnings;
  }

  /** Returns the likely cause of a lookup step's latest misses. */
  async explainMisses(position: number): Promise<string | undefined> {
    return this.#steps[position]?.explainMisses?.();
  }

  #createStages(order: Order, { columns = [], retentionHold, backoff }: RunContext): Stage[] {
    // The first stage is a chain even if it stays empty, because its scan is what validates the events.
    const stages: Stage[] = [new Chain()];
    for (const [position, step] of this.#steps.entries()) {
      const resolvePath = (path: Path): Path => resolveColumn(path, columns, this.plan.steps.slice(0, position));
      step.addTo(stages, {
        order,
        resolvePath,
        backoff,
        findWatermark: retentionHold?.steps.get(position)?.findWatermark,
      });
    }
    return stages;
  }
}
