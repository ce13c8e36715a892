import type { StepPlan } from "../lookup/steps/contract.js";
import { planStep } from "../lookup/steps/registry.js";
import type { InputPlan, SinkPlan } from "../streams/contract.js";
import { planValueInput } from "../streams/object-input.js";
import { findInputKind, findSinkKind } from "../streams/registry.js";
import type { PipelineSettings } from "./schema.js";

/** A pipeline with the plans of its steps, inputs and sinks. The config checks and the engine both work from it. */
export interface PipelinePlan extends Pick<PipelineSettings, "order" | "capacity" | "zone" | "join"> {
  readonly name: string;
  readonly steps: readonly StepPlan[];
  /** The single input, or a join's two. An input that the config leaves out is undefined. */
  readonly inputs: readonly (InputPlan | undefined)[];
  readonly output: SinkPlan | undefined;
  readonly rejects: SinkPlan | undefined;
}

export function planPipeline(name: string, settings: PipelineSettings, locate = (path: string) => path): PipelinePlan {
  const { order, capacity, zone, join, steps, input, output, rejects } = settings;
  const context = { pipeline: name, locate };
  const inputs = (join ? [join.left.input, join.right.input] : [input]).map(
    (given) =>
      given && (given.type === "iterable" ? planValueInput(given.changes) : findInputKind(given).plan(given, context)),
  );
  const [outputPlan, rejectsPlan] = [output, rejects].map((sink) => sink && findSinkKind(sink).plan(sink, context));
  return {
    name,
    order,
    capacity,
    zone,
    join,
    steps: steps.map(planStep),
    inputs,
    output: outputPlan,
    rejects: rejectsPlan,
  };
}
