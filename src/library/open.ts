import { systemClock } from "../base/clock.js";
import { emitProcessWarning } from "../base/errors.js";
import { loadConfig } from "../config/load.js";
import type { CompiledPipeline } from "../engine/compiled-pipeline.js";
import { Engine, type EngineDeps } from "../engine/engine.js";
import { compilePlan, pickTable } from "../engine/plan.js";
import { Telemetry } from "../telemetry/telemetry.js";
import type { App, AppTable, CloseOptions, OpenOptions } from "./api.js";
import { CallTracker } from "./calls.js";
import type { KeyedSources, UntypedConfig } from "./function-keys.js";
import { LibraryPipeline } from "./pipeline.js";
import { LibraryTable } from "./table.js";

/**
 * Loads the tables that a config's pipelines use, and connects to their sources. The config is an object, or the
 * path of a YAML or JSON file.
 * @throws ConfigError listing every problem in the config; SourceError if a table cannot be read or reached.
 */
export function open<const Given extends UntypedConfig | string, const Keys = unknown, const Types = unknown>(
  config: Given & (string | KeyedSources<Keys, Types>),
  options?: OpenOptions,
): Promise<App<[Given] extends [object] ? Given : unknown>>;
export function open(config: unknown, { onWarning, logger }: OpenOptions = {}): Promise<App> {
  const warn: EngineDeps["warn"] = (message, edge) => {
    logger?.[edge === "recovery" ? "info" : "warn"](message);
    if (onWarning !== undefined || logger === undefined) (onWarning ?? emitProcessWarning)(message);
  };
  return openApp(config, { clock: systemClock, warn, outageWatch: logger && "log" });
}

export async function openApp(config: unknown, deps: EngineDeps): Promise<App> {
  const telemetry = new Telemetry();
  const engine = new Engine(compilePlan(await loadConfig(config)), {
    ...deps,
    observeRequest: telemetry.observeRequest,
  });
  await engine.open([...engine.plan.pipelines.keys()]);
  const pipelines = new Map<CompiledPipeline, LibraryPipeline>();
  const tables = new Map<string, LibraryTable>();
  const calls = new CallTracker();
  let closed: Promise<void> | undefined;

  function close({ drain = false }: CloseOptions = {}): Promise<void> {
    const finishing = calls.close(drain);
    closed ??= Promise.all(Array.from(pipelines.values(), (pipeline) => pipeline.drain(finishing)))
      .then(() => finishing)
      .finally(() => engine.close());
    return closed;
  }

  return {
    pipeline(name) {
      const compiled = engine.pipeline(name);
      if (!pipelines.has(compiled)) pipelines.set(compiled, new LibraryPipeline(compiled, engine, calls));
      return pipelines.get(compiled)!;
    },
    table<Row>(name: string) {
      if (!tables.has(name)) tables.set(name, new LibraryTable(pickTable(engine.plan, name), engine, calls));
      return tables.get(name) as AppTable<unknown> as AppTable<Row>;
    },
    async reload(table, { force = false } = {}) {
      if (tables.get(table)?.opening) await tables.get(table)!.opening;
      return engine.reload(table, force);
    },
    async push(table, changes) {
      if (tables.get(table)?.opening) await tables.get(table)!.opening;
      const pushHandle = engine.pushHandle(table);
      const frames = pushHandle.toFrames(Array.isArray(changes) ? changes : [changes]);
      pushHandle.push(frames, (change) => `changes[${change}]`);
    },
    stats: () => engine.stats(),
    metrics: async () =>
      (await import("../telemetry/exposition.js")).formatMetrics({ ...telemetry.readCounters(engine), engine }),
    close,
    [Symbol.asyncDispose]: () => close(),
  };
}
