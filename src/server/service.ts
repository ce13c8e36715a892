// What the sidecar does, whichever protocol asks.

import type { SourceError } from "../base/errors.js";
import type { Limits } from "../base/memory-budget.js";
import { TimeReader } from "../base/time/reader.js";
import { DURATION_FORM, parseDuration } from "../base/units.js";
import { groupDigits, quote, suggest } from "../base/wording.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import type { ServerOptions } from "../config/server-options.js";
import type { CompiledPipeline } from "../engine/compiled-pipeline.js";
import type { Engine } from "../engine/engine.js";
import { resolveVersionFormat } from "../engine/tables/assembly.js";
import type { Frames } from "../formats/frames.js";
import type { Key } from "../model/key.js";
import { HAS_KEY } from "../model/status.js";
import type { Table, TableReader } from "../model/table.js";
import type { RequestSlice } from "../runtime/request-batcher.js";
import { RequestBatcher } from "../runtime/request-batcher.js";
import { Admission } from "./admission.js";
import { ApiError, toApiError, toPushError, toReloadError } from "./api-error.js";
import { type Caller, EnrichRequest, joinRequests } from "./enrich-request.js";
import { AS_OF, type AsOfOptions, createKeyProbe, type KeyLookupResults, lookUp } from "./key-lookup.js";
import type { ProblemLog } from "./log.js";
import type { Metrics } from "./metrics.js";
import { PendingResponses } from "./pending-responses.js";
import { RequestResults } from "./request-results.js";

export type Phase = "loading" | "ready" | "draining";

/** Each takes memory beyond its bytes, and a reject far more. */
const MAX_ITEMS = 100_000;

const NOT_READY = {
  loading: new ApiError("not-ready", "The tables are still loading. Wait for /readyz."),
  draining: new ApiError("not-ready", "The server is shutting down."),
};

/** What a lookup says of time, as text. */
export type TimeParameters = { readonly [Name in "asOf" | "tolerance" | "wait"]?: string | undefined };

export class Service {
  phase: Phase = "loading";
  readonly admission: Admission;
  readonly pendingResponses: PendingResponses;
  readonly limits: Limits;
  readonly #timeReaders = new Map<string, TimeReader>();
  readonly #batchers = new Map<string, RequestBatcher<ByteBatch, EnrichRequest>>();

  constructor(
    readonly engine: Engine,
    readonly options: ServerOptions,
    readonly metrics: Metrics,
    readonly log: ProblemLog,
  ) {
    this.admission = new Admission(options);
    this.pendingResponses = new PendingResponses(engine.runtime.clock);
    this.limits = engine.runtime.limits;
  }

  /** Call it once the engine is open. It resolves after `close`, and rejects only for a fault of sidejoin's own. */
  async serve(): Promise<void> {
    const serving = Array.from(this.engine.plan.pipelines.keys(), (name) => {
      const createBatch = (slices: readonly RequestSlice<EnrichRequest>[]) =>
        joinRequests(slices, this.limits.maxDepth);
      const batcher = new RequestBatcher(createBatch, this.engine.runtime.clock);
      this.#batchers.set(name, batcher);
      return batcher.serve(this.engine.pipeline(name).start(batcher, { order: "any" }));
    });
    this.phase = "ready";
    await Promise.all(serving);
  }

  close(): void {
    for (const batcher of this.#batchers.values()) batcher.close();
  }

  /** Why no new work is taken, if none is. */
  unreadiness(): ApiError | undefined {
    return this.phase === "ready" ? undefined : NOT_READY[this.phase];
  }

  /** The name may be empty if there is only one. @throws ApiError */
  pipeline(name: string): CompiledPipeline {
    const isKnown = this.#batchers.has(name) || (name === "" && this.#batchers.size === 1);
    if (!isKnown) throw notFound("pipeline", name, [...this.#batchers.keys()]);
    const compiled = this.engine.pipeline(name || undefined);
    if (compiled.plan.join === undefined) return compiled;
    throw new ApiError(
      "wrong-mode",
      `Pipeline "${compiled.plan.name}" is a join, which reads its own two inputs, and takes no requests.`,
    );
  }

  /** @throws ApiError */
  table(name: string): TableReader {
    const known = this.engine.tableNames();
    if (known.includes(name)) return this.engine.reader(name);
    throw notFound("table", name, known);
  }

  /** It owns the frames. @throws ApiError, or what fails the request as a whole. */
  async enrich(
    { plan: { name }, explodes }: CompiledPipeline,
    frames: Frames,
    caller: Caller,
  ): Promise<RequestResults> {
    const beganMs = performance.now();
    const results = new RequestResults(
      requireFewEnough(frames, "events").lines.length,
      frames.bytes.length * 2,
      explodes,
    );
    await new Promise<void>((resolve, reject) => {
      this.#batchers.get(name)!.submit(new EnrichRequest(frames, caller, results, resolve, reject));
    });
    this.metrics.observeLatency(name, performance.now() - beganMs);
    return succeeded(results);
  }

  async lookUp({ name }: TableReader, keys: Frames, when: TimeParameters): Promise<KeyLookupResults> {
    const rows = await lookUp(
      this.engine.reader(name),
      requireFewEnough(keys, "keys"),
      this.limits,
      this.#timingOf(name, when),
    );
    succeeded(rows.results);
    return rows;
  }

  /** All of them, or none. @throws ApiError */
  push(name: string, changes: Frames, locate: (change: number) => string): void {
    try {
      this.engine.pushHandle(name).push(requireFewEnough(changes, "changes"), locate);
    } catch (error) {
      throw toPushError(name, error);
    }
  }

  /** Drops some keys from a table's cache, or all. If one of them is no key, it drops none. */
  invalidate(name: string, keys: Frames | undefined): void {
    const table = this.engine.table(name);
    if (table.invalidate === undefined)
      throw new ApiError(
        "wrong-mode",
        table.reload ? `Table "${table.name}" is preloaded, and has no cache. Use /reload.` : isLog(table),
      );
    table.invalidate(keys && this.#keysOf(table, keys));
  }

  #timingOf(name: string, when: TimeParameters): AsOfOptions | undefined {
    const table = this.engine.plan.tables.get(name)!;
    if (table.options.version === undefined) {
      if (Object.values(when).every((value) => value === undefined)) return undefined;
      throw new ApiError(
        "wrong-mode",
        `Table "${name}" keeps no history, so it cannot be asked as of a time. Give it a version.`,
      );
    }
    if (!this.#timeReaders.has(name))
      this.#timeReaders.set(name, new TimeReader(resolveVersionFormat(table), AS_OF, this.engine.runtime));
    const [tolerance, wait] = (["tolerance", "wait"] as const).map((option) => {
      const durationMs = parseDuration(when[option]);
      if (when[option] === undefined || durationMs! >= 0) return durationMs;
      throw new ApiError("bad-request", `${option} must be ${DURATION_FORM}.`);
    });
    return { reader: this.#timeReaders.get(name)!, asOf: when.asOf, tolerance, wait };
  }

  #keysOf(table: Table, keys: Frames): Key[] {
    const { probe, faults } = createKeyProbe(requireFewEnough(keys, "keys"), table.keyShape, this.limits);
    const slot = probe.statuses.findIndex((status) => status !== HAS_KEY);
    const keyless = `It has no ${table.keyShape.columns.join(" or no ")}.`;
    if (slot >= 0) throw new ApiError("bad-request", `keys[${slot}]: ${faults.get(slot)?.message ?? keyless}`);
    return Array.from(probe.statuses, (_, i) => probe.keyAt(i));
  }

  async reload(name: string, force: boolean): Promise<void> {
    const table = this.engine.table(name);
    if (table.reload === undefined)
      throw new ApiError(
        "wrong-mode",
        table.invalidate ? `Table "${table.name}" is not preloaded. Use /invalidate.` : isLog(table),
      );
    await table.reload({ force }).catch((error: SourceError) => Promise.reject(toReloadError(error)));
  }

  /** What to tell a client of an error. What the operator should know of is logged. */
  explain(error: unknown): ApiError {
    const apiError = toApiError(error);
    if (apiError?.code === "lookup-failed" || apiError?.code === "no-room") this.log.problem("error", apiError.message);
    if (apiError?.code === "overloaded") this.log.problem("warn", `Requests are being refused: ${apiError.message}`);
    if (apiError !== undefined) return apiError;
    this.log.problem("error", `A request failed: ${error}`, { err: error });
    return new ApiError("internal", "The request failed, through no fault of its own. The server's log has more.");
  }
}

function isLog({ name }: Table): string {
  return `Table "${name}" is a changelog, and changes only with its log.`;
}

function notFound(kind: string, name: string, known: readonly string[]): ApiError {
  return new ApiError("not-found", `There is no ${kind} ${quote(name)}. ${suggest(name.slice(0, 200), known)}`);
}

/** @throws ApiError if they are too many for one request. */
export function requireFewEnough(frames: Frames, noun: string): Frames {
  if (frames.lines.length <= MAX_ITEMS) return frames;
  throw new ApiError("too-large", `A request may have ${groupDigits(MAX_ITEMS)} ${noun}. Send fewer at once.`);
}

function succeeded(results: RequestResults): RequestResults {
  if (results.failure === undefined) return results;
  results.release();
  throw results.failure;
}
