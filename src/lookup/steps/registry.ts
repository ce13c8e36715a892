import * as z from "zod";
import { isObject } from "../../base/json.js";
import { listSchemas } from "../../base/options.js";
import type { StepKind, StepPlan } from "./contract.js";
import * as kinds from "./kinds.js";

export const stepOptions = z.union(listSchemas(kinds), {
  error: "a step, such as { lookup: products, by: product_id }",
});

/** Returns the name and the kind of a step, which need not be valid. */
export function findStepKind(step: unknown): readonly [name: string, kind: StepKind] | undefined {
  return Object.entries(kinds).find(([name]) => isObject(step) && name in step);
}

export function planStep(options: z.output<typeof stepOptions>): StepPlan {
  return findStepKind(options)![1].plan(options);
}
