import { readFile, realpath } from "node:fs/promises";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { ConfigError, getMessage } from "../base/errors.js";
import { digestBytes } from "../config/file-tracker.js";
import type { PipelinePlan } from "../config/pipeline-plan.js";
import type { Plan } from "./plan.js";

interface StepModule {
  readonly default?: unknown;
}

/** The latest import of each module, by its path in the config. A failed import has no digest. */
const imports = new Map<string, { digest: string | undefined; readonly module: Promise<StepModule> }>();
let reimports = 0;

/** Returns the default export of a step's module, if it has one. @throws ConfigError unless that is a function. */
export async function importStepModule(
  plan: Plan,
  pipeline: PipelinePlan,
  position: number,
): Promise<CallableFunction | undefined> {
  const { module: path, view } = pipeline.steps[position]!;
  if (path === undefined) return undefined;
  const option = plan.describeOption(["pipelines", pipeline.name, "steps", position, Object.keys(view)[0]!]);
  const module = await importLatest(resolve(plan.locate(path))).catch((error: unknown) => {
    throw new ConfigError(`${option} cannot be loaded: ${getMessage(error).replace(/ imported from .*/s, ".")}`);
  });
  if (typeof module.default === "function") return module.default;
  throw new ConfigError(`${option} names a module without a function. Write: export default (event) => event.`);
}

/**
 * Imports a module, and does so again if its text has changed since. Node never unloads a module, so an unchanged one
 * is reused, with its state.
 */
async function importLatest(path: string): Promise<StepModule> {
  // Node remembers where a symbolic link led, so the link is followed here. The import reports a missing file.
  const real = await realpath(path).catch(() => path);
  const digest = digestBytes(await readFile(real).catch(() => undefined));
  const last = imports.get(path);
  if (last?.digest === digest) return last.module;
  // The first import has the plain URL, so that it is the instance that the user's own code gets.
  const query = last === undefined ? "" : `?reload=${++reimports}`;
  if (last !== undefined) delete createRequire(real).cache[real];
  const latest = { digest: digest as string | undefined, module: import(pathToFileURL(real).href + query) };
  imports.set(path, latest);
  latest.module.catch(() => (latest.digest = undefined));
  return latest.module;
}
