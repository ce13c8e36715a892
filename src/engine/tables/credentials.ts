// Changes a table's credentials in place, so that it keeps its rows and its cache.

import { asStartError } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import type { Feed } from "../../model/feed.js";
import type { ChangelogSource, InvalidationSource, LookupSource, ScanSource, Source } from "../../model/source.js";
import { pin } from "../../model/source.js";
import { RequestExecutor } from "../../tables/request-executor.js";
import type { TablePlan } from "../plan.js";
import { resolveTimeout } from "./assembly.js";

type AnySource = Partial<LookupSource & ScanSource & ChangelogSource & InvalidationSource>;

/** New sources that have connected, and are not in use yet. */
export interface PreparedCredentials {
  commit(): void;
  discard(): Promise<unknown>;
}

/** The sources of one table: that of its rows, and perhaps that of its cache's invalidations. */
export class TableSources {
  readonly #all: { readonly create: (plan: TablePlan) => AnySource; readonly replace: (next: AnySource) => void }[] =
    [];

  /** Returns a source that forwards to `first`, until `create` has made a replacement from other credentials. */
  add<Kind extends AnySource>(first: Kind, create: (plan: TablePlan) => Kind): Kind {
    const { source, replace } = createForwarder(first);
    this.#all.push({ create, replace });
    return source as Kind;
  }

  /** Connects with the credentials of another plan. @throws SourceError, in which case nothing has changed. */
  async prepare(plan: TablePlan, runtime: RuntimeContext): Promise<PreparedCredentials> {
    const sources = this.#all.map(({ create }) => create(plan));
    const discard = (): Promise<unknown> => Promise.allSettled(sources.map((source) => source.close?.()));
    const policy = { ...plan.requests, timeout: resolveTimeout(plan, "lookup") };
    try {
      for (const source of sources) {
        const requests = new RequestExecutor(plan.name, source as Source, policy, runtime);
        await requests.sendUnmetered(async (signal) => source.connect?.(signal));
      }
    } catch (error) {
      await discard();
      throw asStartError(error);
    }
    return {
      commit: () => {
        for (const [i, { replace }] of this.#all.entries()) replace(sources[i]!);
      },
      discard,
    };
  }
}

/** Forwards each call to the latest source. A replaced source is closed once its requests, scans and feeds have ended. */
function createForwarder(first: AnySource): { source: AnySource; replace(next: AnySource): void } {
  let current = first;
  /** The number of uses in progress, for each source that is open. */
  const uses = new Map([[first, 0]]);

  function count(source: AnySource, change: number): void {
    if (!uses.has(source)) return;
    uses.set(source, uses.get(source)! + change);
    if (source === current || uses.get(source)! > 0) return;
    uses.delete(source);
    source.close?.().catch(() => {});
  }
  async function call<Result>(work: (source: AnySource) => Promise<Result>): Promise<Result> {
    const source = current;
    count(source, 1);
    try {
      return await work(source);
    } finally {
      count(source, -1);
    }
  }
  async function* iterate<Item>(start: (source: AnySource) => AsyncIterable<Item>, source = current) {
    count(source, 1);
    try {
      yield* start(source);
    } finally {
      count(source, -1);
    }
  }
  const forwardFeed = <Items>(pick: (source: AnySource) => Feed<Items> | undefined): Feed<Items> | undefined => {
    const feed = pick(first);
    const read: Feed<Items>["read"] = (from, signal) => iterate((source) => pick(source)!.read(from, signal));
    return feed && { canReconnect: feed.canReconnect, isBounded: feed.isBounded, canRebuild: feed.canRebuild, read };
  };

  const source: AnySource = {
    description: first.description,
    isSelfNaming: first.isSelfNaming,
    maxKeys: first.maxKeys,
    paddedKeyColumns: () => current.paddedKeyColumns?.() ?? [],
    connect: (signal) => call(async (source) => source.connect?.(signal)),
    get: (keys, signal, times) => call((source) => source.get!(keys, signal, times)),
    putIfAbsent: (rows, ttlMs, signal) => call((source) => source.putIfAbsent!(rows, ttlMs, signal)),
    pin: (signal) =>
      call(async (source) => {
        const pinned = await pin(source as ScanSource, signal);
        return { ...pinned, scan: (cursor) => iterate(() => pinned.scan(cursor), source) };
      }),
    scan: (signal) => iterate((source) => source.scan!(signal)),
    changes: forwardFeed(({ changes }) => changes),
    invalidations: forwardFeed(({ invalidations }) => invalidations),
    close: async () => void (await Promise.all(Array.from(uses.keys(), (open) => open.close?.()))),
  };
  function replace(next: AnySource): void {
    const old = current;
    current = next;
    uses.set(next, 0);
    count(old, 0);
  }
  return { source, replace };
}
