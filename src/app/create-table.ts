// Puts tables together from their options. Nothing here connects.

import { changelogIdentityOf, identityOf } from "../config/identity.js";
import type { LoadedConfig } from "../config/load.js";
import { invalidationOf, modeOf, type TableSettings } from "../config/schema.js";
import { sharingOf } from "../config/workers.js";
import type { Fields } from "../core/json.js";
import type { Runtime } from "../core/runtime.js";
import type { Table } from "../core/table.js";
import type { Progress } from "../core/time/watermark.js";
import type { Destination } from "../pipeline/store.js";
import type { Frames } from "../records/formats/frames.js";
import type { RowShaper } from "../records/rows/row-shaper.js";
import type { SourceContext } from "../sources/context.js";
import { invalidationsOf, outdatedBy } from "../sources/invalidations.js";
import { DiskShelf } from "../state/disk/shelf.js";
import { memoryShelf } from "../state/memory/shelf.js";
import type { Reflection } from "../tables/borrowed/mirrored.js";
import { type CachedSpec, CachedTable } from "../tables/cached/cached.js";
import { CachedHistories } from "../tables/cached/histories.js";
import { CachedRows } from "../tables/cached/rows.js";
import { ChangelogTable } from "../tables/changelog/changelog.js";
import { cacheOptions, DEFAULT_LOOK_EVERY_MS, reloadOptions } from "../tables/options.js";
import type { PreloadSpec } from "../tables/preloaded/loader.js";
import { PreloadedTable } from "../tables/preloaded/preloaded.js";
import type { RequestPolicy } from "../tables/requests.js";
import { TableWriter } from "../tables/writer.js";
import { invalidationContextOf, partsOf, type TableParts, warningOf } from "./table-parts.js";
import type { Seat } from "./workers/protocol.js";

export interface Assembled {
  readonly table: Table;
  /** Set if it takes pushes. */
  readonly inbox?: Inbox | undefined;
}

export interface Inbox {
  readonly framesOf: RowShaper["framesOf"];
  /** All of them, or none. @throws BadRowError; SidejoinError if there is no room. */
  push(changes: Frames, locate: (change: number) => string): void;
}

/** One table's place in a config. */
interface Site extends TableParts {
  readonly options: TableSettings;
  readonly config: LoadedConfig;
  readonly statePath: string | undefined;
  /** A digest of the options that shape its rows. */
  readonly identity: string;
  readonly seat: Seat | undefined;
}

/** `inputs` are those that read it as of their events' times, as they come and go. */
export function createTable(
  name: string,
  config: LoadedConfig,
  runtime: Runtime,
  inputs: ReadonlySet<Progress>,
  seat: Seat | undefined,
): Assembled {
  const { state, tables } = config.settings;
  const options = tables[name]!;
  const mode = modeOf(options);
  const statePath =
    state === undefined || ("rows" in options.source && options.storage !== "disk")
      ? undefined
      : config.locate(state.path);
  const given = (config.given as { tables: Record<string, Fields> }).tables[name]!;
  const identity = statePath === undefined ? "" : (mode === "changelog" ? changelogIdentityOf : identityOf)(given);
  const site = { ...partsOf(name, mode, config, runtime), options, config, statePath, identity, seat };
  return mode === "preload" ? preloaded(site) : mode === "lookup" ? cached(site) : changelog(site, inputs);
}

export function createDestination({ spec, source, context }: TableParts): Destination {
  return { shaper: context.shaper, writer: new TableWriter({ ...spec, many: context.many }, source, context.runtime) };
}

function preloaded({ spec, source, context: { runtime }, options, statePath, identity, seat }: Site): Assembled {
  const { staleIfError = Infinity, storage } = options;
  const isLent = seat !== undefined && sharingOf(options, seat.count) === "mirrored";
  const lend = isLent ? (reflection: Reflection) => seat.lend!(spec.name, reflection) : undefined;
  const layout = spec.version ? "versions" : spec.many ? "many" : "last";
  const sealed = { layout, order: spec.order, isCidr: spec.keyShape.isCidr } as const;
  const shelf =
    storage === "disk"
      ? new DiskShelf(spec.name, sealed, statePath!)
      : memoryShelf(spec.name, sealed, statePath, runtime.memory, isLent);
  return {
    table: new PreloadedTable(
      { ...spec, staleIfError, reload: reloadOf(options), shelf, identity, lend },
      source,
      runtime,
    ),
  };
}

function reloadOf({ source, reload }: TableSettings): PreloadSpec["reload"] {
  if (!("partition" in source && source.partition) || reload?.every || reload?.at) return reload;
  return reloadOptions.parse({ ...reload, every: DEFAULT_LOOK_EVERY_MS });
}

function cached({ spec, source, context: { runtime, shaper }, options, config, seat }: Site): Assembled {
  const { cache, staleIfError } = options;
  const { warn } = warningOf(spec.name, runtime);
  const invalidation = invalidationOf(options);
  const log =
    typeof invalidation === "object"
      ? { ...invalidation, context: invalidationContextOf(spec.name, invalidation, config, runtime) }
      : undefined;
  const whole: CachedSpec = {
    ...spec,
    requests: seat && sharingOf(options, seat.count) === "own" ? shareOf(spec.requests, seat) : spec.requests,
    cache: typeof cache === "object" ? cache : cacheOptions.parse(cache === false ? { maximumSize: 0 } : {}),
    staleIfError,
    valueOfKey: (key) => shaper.valueOfKey(key),
    invalidations:
      invalidation === "source"
        ? { feed: source.invalidations!, description: source.description }
        : log && invalidationsOf(log, log.context, warn),
  };
  const table = spec.version
    ? new CachedTable(whole, CachedHistories, source, runtime)
    : new CachedTable(whole, CachedRows, source, runtime);
  return {
    table,
    inbox:
      log?.input.type === "push"
        ? inboxOf(log.context, (changes) => table.invalidate(outdatedBy(changes, warn)))
        : undefined,
  };
}

/** The threads together keep within a table's limits. */
function shareOf(policy: RequestPolicy, { index, count }: Seat): RequestPolicy {
  const { concurrency, perSecond } = policy;
  return {
    ...policy,
    concurrency: Math.floor((concurrency + index) / count),
    perSecond: perSecond && perSecond / count,
  };
}

function changelog(
  { spec, source, context, options, statePath, identity }: Site,
  inputs: ReadonlySet<Progress>,
): Assembled {
  const { staleIfError = Infinity, ttl, storage } = options;
  const takesPushes = "type" in options.source && options.source.type === "push";
  // Pushed rows are nowhere else, so wherever they can be kept they are.
  const disk = statePath !== undefined && (storage === "disk" || takesPushes) ? { statePath, identity } : undefined;
  const hasTwoClocks = context.isCdc && options.version?.field !== undefined;
  const table = new ChangelogTable({ ...spec, staleIfError, ttl, disk, inputs, hasTwoClocks }, source, context.runtime);
  return { table, inbox: takesPushes ? inboxOf(context, (changes) => table.push(changes)) : undefined };
}

function inboxOf(
  { shaper, decode }: SourceContext,
  take: (changes: ReturnType<SourceContext["decode"]>) => void,
): Inbox {
  return {
    framesOf: (values) => shaper.framesOf(values),
    push: (changes, locate) => take(decode(changes, { locate })),
  };
}
