import { pathToFileURL } from "node:url";
import { ConfigError, getMessage } from "../base/errors.js";
import type { PipelinePlan } from "../config/pipeline-plan.js";
import type { Plan } from "./plan.js";

/** Returns the default export of a step's module, if it has one. @throws ConfigError unless that is a function. */
export async function importStepModule(
  plan: Plan,
  pipeline: PipelinePlan,
  position: number,
): Promise<CallableFunction | undefined> {
  const { module: path, view } = pipeline.steps[position]!;
  if (path === undefined) return undefined;
  const option = plan.describeOption(["pipelines", pipeline.name, "steps", position, Object.keys(view)[0]!]);
  const module: { default?: unknown } = await import(pathToFileURL(plan.locate(path)).href).catch((error: unknown) => {
    throw new ConfigError(`${option} cannot be loaded: ${getMessage(error).replace(/ imported from .*/s, ".")}`);
  });
  if (typeof module.default === "function") return module.default;
  throw new ConfigError(`${option} names a module without a function. Write: export default (event) => event.`);
}
