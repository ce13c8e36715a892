// What several threads can do with a config.

import { ConfigError } from "../base/errors.js";
import type { LoadedConfig } from "../config/load.js";
import { invalidationOf, modeOf, type TableSettings } from "../config/schema.js";
import { getCapabilities } from "../sources/registry.js";
import { requestOptions } from "../tables/options.js";

/**
 * How a table serves several threads. All read the one copy of a `mirrored` table; each has a cache and connections of
 * its `own`; or the first thread holds it, and is `asked` by the others.
 */
export type Sharing = "mirrored" | "own" | "asked";

export function sharingOf(table: TableSettings, workers: number): Sharing {
  if (modeOf(table) === "preload") return table.storage === "disk" ? "asked" : "mirrored";
  const invalidation = invalidationOf(table);
  // A file may be a pipe, which only one can read.
  const isReadOnce = typeof invalidation === "object" && invalidation.input.type !== "kafka";
  // Several caches would ask for the same keys, and each within only its share of the rate.
  const isRationed = table.requests?.perSecond !== undefined || concurrencyOf(table) < workers;
  return modeOf(table) === "changelog" || isReadOnce || isRationed ? "asked" : "own";
}

export function concurrencyOf({ requests = requestOptions.parse({}) }: TableSettings): number {
  return requests.concurrency;
}

/** A sentence for each of the pipelines and tables that only one thread can have. */
export function singleOwnersIn(
  config: LoadedConfig,
  pipelines: readonly string[],
  tables: readonly string[],
): string[] {
  const { settings, nameOf } = config;
  const isLog = (name: string | undefined): boolean =>
    name !== undefined && modeOf(settings.tables[name]!) === "changelog";
  const joins = pipelines.filter((name) => settings.pipelines[name]!.join !== undefined);
  const pushed = tables.filter((name) => getCapabilities(settings.tables[name]!.source).acceptsPushes);
  const timed = pipelines.flatMap((name) =>
    settings.pipelines[name]!.steps.flatMap((step, i) =>
      "lookup" in step && step.asOf && (isLog(step.lookup) || isLog(settings.tables[step.lookup]!.fallback))
        ? nameOf(["pipelines", name, "steps", i, "asOf"])
        : [],
    ),
  );
  return [
    ...joins.map((name) => `${nameOf(["pipelines", name, "join"])} must see every event of both sides.`),
    ...pushed.map((name) => `${nameOf(["tables", name, "source"])} takes pushes, which need a single owner.`),
    ...timed.map((option) => `${option} reads a changelog, which must see the events' times in order.`),
  ];
}

/** @throws ConfigError if there are any. */
export function refuseSingleOwners(...given: Parameters<typeof singleOwnersIn>): void {
  const problems = singleOwnersIn(...given).map((problem) => `${problem} Use --workers 1.`);
  if (problems.length > 0) throw new ConfigError(...problems);
}
