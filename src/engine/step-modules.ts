import { ConfigError } from "../base/errors.js";
import type { PipelinePlan } from "../config/pipeline-plan.js";
import { importDefault } from "../io/modules.js";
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
  const exported = await importDefault(plan.locate(path), option);
  if (typeof exported === "function") return exported;
  throw new ConfigError(`${option} names a module without a function. Write: export default (event) => event.`);
}
