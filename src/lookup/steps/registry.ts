import * as z from "zod";
import { isObject, isPlainObject } from "../../base/json.js";
import { listSchemas } from "../../base/options.js";
import { suggest } from "../../base/wording.js";
import type { StepKind, StepPlan } from "./contract.js";
import * as kinds from "./kinds.js";

/** What other tools call these steps. */
const SYNONYMS: Readonly<Record<string, string>> = {
  filter: "where",
  project: "select",
  explode: "unnest",
  flatten: "unnest",
  compute: "set",
  remove: "drop",
};

export const stepOptions = z.union(listSchemas(kinds), {
  error: "a step, such as { lookup: products, by: product_id }",
});

/** For a step of no known kind, returns the rest of a sentence that names the kind that was probably meant. */
export function explainUnknownKind(step: unknown): string | undefined {
  const [first] = isPlainObject(step) && findStepKind(step) === undefined ? Object.keys(step) : [];
  if (first === undefined || Object.keys(step as object).includes("by")) return undefined;
  const hint = Object.hasOwn(SYNONYMS, first)
    ? `Did you mean "${SYNONYMS[first]}"?`
    : suggest(first, Object.keys(kinds));
  return `has no kind of step called "${first}". ${hint}`;
}

/** Returns the name and the kind of a step, which need not be valid. */
export function findStepKind(step: unknown): readonly [name: string, kind: StepKind] | undefined {
  return Object.entries(kinds).find(([name]) => isObject(step) && name in step);
}

export function planStep(options: z.output<typeof stepOptions>): StepPlan {
  return findStepKind(options)![1].plan(options);
}
