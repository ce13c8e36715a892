import { systemClock } from "../base/clock.js";
import { emitProcessWarning } from "../base/errors.js";
import { loadConfig } from "../config/load.js";
import type { CompiledPipeline } from "../engine/compiled-pipeline.js";
import { Engine, type EngineDeps } from "../engine/engine.js";
import { compilePlan } from "../engine/plan.js";
import type { App, OpenOptions } from "./api.js";
import type { KeyedSources, UntypedConfig } from "./function-keys.js";
import { LibraryPipeline } from "./pipeline.js";

/**
 * Loads the tables that a config's pipelines use, and connects to their sources. The config is an object, or the
 * path of a YAML or JSON file.
 * @throws ConfigError listing every problem in the config; SourceError if a table cannot be read or reached.
 */
export function open<const Given extends UntypedConfig | string, const Keys = unknown, const Types = unknown>(
  config: Given & (string | KeyedSources<Keys, Types>),
  options?: OpenOptions,
): Promise<App<[Given] extends [object] ? Given : unknown>>;
export function open(config: unknown, { onWarning = emitProcessWarning }: OpenOptions = {}): Promise<App> {
  return openApp(config, { clock: systemClock, warn: onWarning });
}

export async function openApp(config: unknown, deps: EngineDeps): Promise<App> {
  const engine = new Engine(compilePlan(await loadConfig(config)), deps);
  await engine.open([...engine.plan.pipelines.keys()]);
  const pipelines = new Map<CompiledPipeline, LibraryPipeline>();
  const closing = new AbortController();
  let closed: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    closing.abort();
    await Promise.all(Array.from(pipelines.values(), (pipeline) => pipeline.drain())).finally(() => engine.close());
  };
  return {
    pipeline(name) {
      const compiled = engine.pipeline(name);
      if (!pipelines.has(compiled)) pipelines.set(compiled, new LibraryPipeline(compiled, engine, closing.signal));
      return pipelines.get(compiled)!;
    },
    reload: (table, { force = false } = {}) => engine.reload(table, force),
    async push(table, changes) {
      const pushHandle = engine.pushHandle(table);
      const frames = pushHandle.toFrames(Array.isArray(changes) ? changes : [changes]);
      pushHandle.push(frames, (change) => `changes[${change}]`);
    },
    stats: () => engine.stats(),
    close: () => (closed ??= close()),
  };
}
