// What the sidecar does, whichever protocol asks.

import type { SourceError } from "../base/errors.js";
import type { Limits } from "../base/memory-budget.js";
import { TimeReader } from "../base/time/reader.js";
import { DURATION_FORM, parseDuration } from "../base/units.js";
import { groupDigits, quote, suggest } from "../base/wording.js";
import type { ServerOptions } from "../config/server-options.js";
import type { Flow } from "../engine/compiled-pipeline.js";
import type { Engine } from "../engine/engine.js";
import { timingOf } from "../engine/tables/parts.js";
import type { Frames } from "../formats/frames.js";
import type { Key } from "../model/key.js";
import { HAS_KEY } from "../model/status.js";
import type { Reader, Table } from "../model/table.js";
import { type Caller, Exchange } from "../runtime/request-batcher.js";
import type { Results } from "../runtime/request-results.js";
import { Admission } from "./admission.js";
import { Refusal, refusalOf, refusalOfPush, refusalOfReload } from "./api-error.js";
import { AS_OF, type LookedUp, lookUp, probeOf, type Timing } from "./key-lookup.js";
import type { Problems } from "./log.js";
import type { Metrics } from "./metrics.js";
import { Debts } from "./pending-responses.js";

export type Phase = "loading" | "ready" | "draining";

/** Each takes memory beyond its bytes, and a reject far more. */
const MAX_ITEMS = 100_000;

const NOT_READY = {
  loading: new Refusal("not-ready", "The tables are still loading. Wait for /readyz."),
  draining: new Refusal("not-ready", "The server is shutting down."),
};

/** What a lookup says of time, as text. */
export type When = { readonly [Name in "asOf" | "tolerance" | "wait"]?: string | undefined };

export class Service {
  phase: Phase = "loading";
  readonly admission: Admission;
  readonly debts: Debts;
  readonly limits: Limits;
  readonly #timeReaders = new Map<string, TimeReader>();
  readonly #exchanges = new Map<string, Exchange>();

  constructor(
    readonly engine: Engine,
    readonly options: ServerOptions,
    readonly metrics: Metrics,
    readonly log: Problems,
  ) {
    this.admission = new Admission(options);
    this.debts = new Debts(engine.runtime.clock);
    this.limits = engine.runtime.limits;
  }

  /** Call it once the engine is open. It resolves after `close`, and rejects only for a fault of sidejoin's own. */
  async serve(): Promise<void> {
    const serving = Object.keys(this.engine.config.settings.pipelines).map((name) => {
      const flow = this.engine.flow(name);
      const exchange = new Exchange(
        { explodes: flow.explodes, maxDepth: this.limits.maxDepth },
        this.engine.runtime.clock,
      );
      this.#exchanges.set(name, exchange);
      return exchange.serve(flow.start(exchange, { order: "any" }), flow.ledger);
    });
    this.phase = "ready";
    await Promise.all(serving);
  }

  close(): void {
    for (const exchange of this.#exchanges.values()) exchange.close();
  }

  /** Why no new work is taken, if none is. */
  unreadiness(): Refusal | undefined {
    return this.phase === "ready" ? undefined : NOT_READY[this.phase];
  }

  /** The name may be empty if there is only one. @throws Refusal */
  flow(name: string): Flow {
    const isKnown = this.#exchanges.has(name) || (name === "" && this.#exchanges.size === 1);
    if (!isKnown) throw notFound("pipeline", name, [...this.#exchanges.keys()]);
    const flow = this.engine.flow(name || undefined);
    if (flow.join === undefined) return flow;
    throw new Refusal(
      "wrong-mode",
      `Pipeline "${flow.name}" is a join, which reads its own two inputs, and takes no requests.`,
    );
  }

  /** @throws Refusal */
  table(name: string): Reader {
    const known = this.engine.tableNames();
    if (known.includes(name)) return this.engine.reader(name);
    throw notFound("table", name, known);
  }

  /** It owns the frames. @throws Refusal, or what fails the request as a whole. */
  async enrich({ name }: Flow, frames: Frames, caller: Caller): Promise<Results> {
    const beganMs = performance.now();
    const results = await this.#exchanges.get(name)!.submit(bounded(frames, "events"), caller);
    this.metrics.observeLatency(name, performance.now() - beganMs);
    return succeeded(results);
  }

  async lookUp({ name }: Reader, keys: Frames, when: When): Promise<LookedUp> {
    const rows = await lookUp(this.engine.reader(name), bounded(keys, "keys"), this.limits, this.#timingOf(name, when));
    succeeded(rows.results);
    return rows;
  }

  /** All of them, or none. @throws Refusal */
  push(name: string, changes: Frames, locate: (change: number) => string): void {
    try {
      this.engine.inbox(name).push(bounded(changes, "changes"), locate);
    } catch (error) {
      throw refusalOfPush(name, error);
    }
  }

  /** Drops some keys from a table's cache, or all. If one of them is no key, it drops none. */
  invalidate(name: string, keys: Frames | undefined): void {
    const table = this.engine.table(name);
    if (table.invalidate === undefined)
      throw new Refusal(
        "wrong-mode",
        table.reload ? `Table "${table.name}" is preloaded, and has no cache. Use /reload.` : isLog(table),
      );
    table.invalidate(keys && this.#keysOf(table, keys));
  }

  #timingOf(name: string, when: When): Timing | undefined {
    const options = this.engine.config.settings.tables[name]!;
    if (options.version === undefined) {
      if (Object.values(when).every((value) => value === undefined)) return undefined;
      throw new Refusal(
        "wrong-mode",
        `Table "${name}" keeps no history, so it cannot be asked as of a time. Give it a version.`,
      );
    }
    if (!this.#timeReaders.has(name))
      this.#timeReaders.set(name, new TimeReader(timingOf(options), AS_OF, this.engine.runtime));
    const [tolerance, wait] = (["tolerance", "wait"] as const).map((option) => {
      const durationMs = parseDuration(when[option]);
      if (when[option] === undefined || durationMs! >= 0) return durationMs;
      throw new Refusal("bad-request", `${option} must be ${DURATION_FORM}.`);
    });
    return { reader: this.#timeReaders.get(name)!, asOf: when.asOf, tolerance, wait };
  }

  #keysOf(table: Table, keys: Frames): Key[] {
    const { probe, faults } = probeOf(bounded(keys, "keys"), table.keyShape, this.limits);
    const slot = probe.statuses.findIndex((status) => status !== HAS_KEY);
    const keyless = `It has no ${table.keyShape.columns.join(" or no ")}.`;
    if (slot >= 0) throw new Refusal("bad-request", `keys[${slot}]: ${faults.get(slot)?.message ?? keyless}`);
    return Array.from(probe.statuses, (_, i) => probe.keyAt(i));
  }

  async reload(name: string, force: boolean): Promise<void> {
    const table = this.engine.table(name);
    if (table.reload === undefined)
      throw new Refusal(
        "wrong-mode",
        table.invalidate ? `Table "${table.name}" is not preloaded. Use /invalidate.` : isLog(table),
      );
    await table.reload({ force }).catch((error: SourceError) => Promise.reject(refusalOfReload(error)));
  }

  /** What to tell a client of an error. What the operator should know of is logged. */
  explain(error: unknown): Refusal {
    const refusal = refusalOf(error);
    if (refusal?.code === "lookup-failed" || refusal?.code === "no-room") this.log.problem("error", refusal.message);
    if (refusal?.code === "overloaded") this.log.problem("warn", `Requests are being refused: ${refusal.message}`);
    if (refusal !== undefined) return refusal;
    this.log.problem("error", `A request failed: ${error}`, { err: error });
    return new Refusal("internal", "The request failed, through no fault of its own. The server's log has more.");
  }
}

function isLog({ name }: Table): string {
  return `Table "${name}" is a changelog, and changes only with its log.`;
}

function notFound(kind: string, name: string, known: readonly string[]): Refusal {
  return new Refusal("not-found", `There is no ${kind} ${quote(name)}. ${suggest(name.slice(0, 200), known)}`);
}

/** @throws Refusal if they are too many for one request. */
export function bounded(frames: Frames, noun: string): Frames {
  if (frames.lines.length <= MAX_ITEMS) return frames;
  throw new Refusal("too-large", `A request may have ${groupDigits(MAX_ITEMS)} ${noun}. Send fewer at once.`);
}

function succeeded(results: Results): Results {
  if (results.failure === undefined) return results;
  results.release();
  throw results.failure;
}
