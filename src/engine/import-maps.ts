import { pathToFileURL } from "node:url";
import { ConfigError, messageOf } from "../base/errors.js";
import type { OptionPath } from "../config/issues.js";
import type { LoadedConfig } from "../config/load.js";
import type { MapFunction } from "../model/stage.js";

/** A pipeline's functions, by their steps' positions. @throws ConfigError if a module cannot be loaded. */
export async function importMaps(pipeline: string, config: LoadedConfig): Promise<Map<number, MapFunction>> {
  const maps = new Map<number, MapFunction>();
  for (const [position, step] of config.settings.pipelines[pipeline]!.steps.entries()) {
    if (!("map" in step)) continue;
    const option = ["pipelines", pipeline, "steps", position, "map"];
    maps.set(position, typeof step.map === "function" ? step.map : await importMap(step.map, config, option));
  }
  return maps;
}

async function importMap(path: string, config: LoadedConfig, option: OptionPath): Promise<MapFunction> {
  const module: { default?: unknown } = await import(pathToFileURL(config.locate(path)).href).catch(
    (error: unknown) => {
      throw new ConfigError(
        `${config.nameOf(option)} cannot be loaded: ${messageOf(error).replace(/ imported from .*/s, ".")}`,
      );
    },
  );
  if (typeof module.default === "function") return module.default as MapFunction;
  throw new ConfigError(
    `${config.nameOf(option)} names a module without a function. Write: export default (event) => event.`,
  );
}
