// The sidecar's operations, shared by HTTP and gRPC.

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
import { RequestBatcher } from "../runtime/request-batcher.js";
import { Admission } from "./admission.js";
import { ApiError, toApiError, toPushError, toReloadError } from "./api-error.js";
import { type Caller, concatRequests, EnrichRequest } from "./enrich-request.js";
import { AS_OF, type AsOfOptions, createKeyProbe, type KeyLookupResults, lookUp } from "./key-lookup.js";
import type { ProblemLog } from "./log.js";
import type { Metrics } from "./metrics.js";
import { PendingResponses } from "./pending-responses.js";
import { RequestResults } from "./request-results.js";

export type Phase = "loading" | "ready" | "draining";

/** The maximum events, keys or changes in a request. Each needs memory beyond its bytes, and a reject far more. */
const MAX_ITEMS = 100_000;

const IS_CHANGELOG = "is a changelog, and changes only with its log.";
const NOT_READY = {
  loading: new ApiError("not-ready", "The tables are still loading. Wait for /readyz."),
  draining: new ApiError("not-ready", "The server is shutting down."),
};

/** The time parameters of a lookup, not yet parsed. */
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

  /** Serves requests until `close`. The engine must be open. Rejects only if sidejoin itself has a bug. */
  async serve(): Promise<void> {
    const { clock } = this.engine.runtime;
    const { maxDepth } = this.limits;
    const serving = Array.from(this.engine.plan.pipelines.keys(), (name) => {
      const batcher = new RequestBatcher<ByteBatch, EnrichRequest>((slices) => concatRequests(slices, maxDepth), clock);
      this.#batchers.set(name, batcher);
      return batcher.serve(this.engine.pipeline(name).start(batcher, { order: "any" }));
    });
    this.phase = "ready";
    await Promise.all(serving);
  }

  close(): void {
    for (const batcher of this.#batchers.values()) batcher.close();
  }

  /** Returns an error if the server is loading or draining, and so accepts no new requests. */
  checkReady(): ApiError | undefined {
    return this.phase === "ready" ? undefined : NOT_READY[this.phase];
  }

  /** Returns the named pipeline. The name may be empty if there is only one. @throws ApiError */
  pipeline(name: string): CompiledPipeline {
    const isKnown = this.#batchers.has(name) || (name === "" && this.#batchers.size === 1);
    if (!isKnown) throw createNotFoundError("pipeline", name, [...this.#batchers.keys()]);
    const compiled = this.engine.pipeline(name || undefined);
    if (compiled.plan.join === undefined) return compiled;
    const problem = "is a join, which reads its own two inputs, and takes no requests";
    throw new ApiError("wrong-mode", `Pipeline "${compiled.plan.name}" ${problem}.`);
  }

  /** @throws ApiError */
  table(name: string): TableReader {
    const known = this.engine.tableNames();
    if (known.includes(name)) return this.engine.reader(name);
    throw createNotFoundError("table", name, known);
  }

  /** Enriches a request's events, and takes ownership of the frames. @throws ApiError, or the results' `failure`. */
  async enrich({ plan, explodes }: CompiledPipeline, frames: Frames, caller: Caller): Promise<RequestResults> {
    const beganMs = performance.now();
    requireItemLimit(frames, "events");
    const results = new RequestResults(frames.lines.length, frames.bytes.length * 2, explodes);
    await new Promise<void>((resolve, reject) => {
      this.#batchers.get(plan.name)!.submit(new EnrichRequest(frames, caller, results, resolve, reject));
    });
    this.metrics.observeLatency(plan.name, performance.now() - beganMs);
    throwIfFailed(results);
    return results;
  }

  async lookUp({ name }: TableReader, keys: Frames, time: TimeParameters): Promise<KeyLookupResults> {
    requireItemLimit(keys, "keys");
    const rows = await lookUp(this.engine.reader(name), keys, this.limits, this.#parseTimeParameters(name, time));
    throwIfFailed(rows.results);
    return rows;
  }

  /** Applies all of the changes, or none. @throws ApiError */
  push(name: string, changes: Frames, locate: (change: number) => string): void {
    try {
      this.engine.pushHandle(name).push(requireItemLimit(changes, "changes"), locate);
    } catch (error) {
      throw toPushError(name, error);
    }
  }

  /** Removes the keys from a table's cache, or all keys if none are given. If any key is invalid, none is removed. */
  invalidate(name: string, keys: Frames | undefined): void {
    const table = this.engine.table(name);
    if (table.invalidate === undefined)
      throw createModeError(table.name, table.reload ? "is preloaded, and has no cache. Use /reload." : IS_CHANGELOG);
    table.invalidate(keys && this.#parseKeys(table, keys));
  }

  #parseTimeParameters(name: string, time: TimeParameters): AsOfOptions | undefined {
    const table = this.engine.plan.tables.get(name)!;
    if (table.options.version === undefined) {
      if (Object.values(time).every((value) => value === undefined)) return undefined;
      throw createModeError(name, "keeps no history, so asOf, tolerance and wait do not apply. Give it a version.");
    }
    if (!this.#timeReaders.has(name))
      this.#timeReaders.set(name, new TimeReader(resolveVersionFormat(table), AS_OF, this.engine.runtime));
    const [tolerance, wait] = (["tolerance", "wait"] as const).map((option) => {
      const durationMs = parseDuration(time[option]);
      if (time[option] === undefined || (durationMs !== undefined && durationMs >= 0)) return durationMs;
      throw new ApiError("bad-request", `${option} must be ${DURATION_FORM}.`);
    });
    return { reader: this.#timeReaders.get(name)!, asOf: time.asOf, tolerance, wait };
  }

  #parseKeys(table: Table, keys: Frames): Key[] {
    const { probe, faults } = createKeyProbe(requireItemLimit(keys, "keys"), table.keyShape, this.limits);
    const slot = probe.statuses.findIndex((status) => status !== HAS_KEY);
    const keyless = `It has no ${table.keyShape.columns.join(" or no ")}.`;
    if (slot >= 0) throw new ApiError("bad-request", `keys[${slot}]: ${faults.get(slot)?.message ?? keyless}`);
    return Array.from(probe.statuses, (_, i) => probe.keyAt(i));
  }

  async reload(name: string, force: boolean): Promise<void> {
    const table = this.engine.table(name);
    if (table.reload === undefined)
      throw createModeError(table.name, table.invalidate ? "is not preloaded. Use /invalidate." : IS_CHANGELOG);
    await table.reload({ force }).catch((error: SourceError) => Promise.reject(toReloadError(error)));
  }

  /** Returns the error to send to the client, and logs it if the operator should know about it. */
  reportError(error: unknown): ApiError {
    const apiError = toApiError(error);
    if (apiError?.code === "lookup-failed" || apiError?.code === "no-room") this.log.problem("error", apiError.message);
    if (apiError?.code === "overloaded") this.log.problem("warn", `Requests are being refused: ${apiError.message}`);
    if (apiError !== undefined) return apiError;
    this.log.problem("error", `A request failed: ${error}`, { err: error });
    return new ApiError("internal", "Internal server error. See the server's log.");
  }
}

function createModeError(table: string, problem: string): ApiError {
  return new ApiError("wrong-mode", `Table "${table}" ${problem}`);
}

function createNotFoundError(kind: string, name: string, known: readonly string[]): ApiError {
  return new ApiError("not-found", `There is no ${kind} ${quote(name)}. ${suggest(name.slice(0, 200), known)}`);
}

/** Returns the frames. @throws ApiError if there are too many for one request. */
export function requireItemLimit(frames: Frames, noun: string): Frames {
  if (frames.lines.length <= MAX_ITEMS) return frames;
  throw new ApiError("too-large", `A request may have ${groupDigits(MAX_ITEMS)} ${noun}. Send fewer at once.`);
}

function throwIfFailed(results: RequestResults): void {
  if (results.failure === undefined) return;
  results.release();
  throw results.failure;
}
