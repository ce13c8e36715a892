import { withoutCallerContext } from "../base/async-context.js";
import type { Caller } from "../base/caller.js";
import { createDeadline, parseTimeout } from "../base/caller.js";
import { ConfigError, RecordError, SidejoinError } from "../base/errors.js";
import type { Json } from "../base/json.js";
import { isPlainObject } from "../base/json.js";
import { TimeReader } from "../base/time/reader.js";
import type { Engine } from "../engine/engine.js";
import type { TablePlan } from "../engine/plan.js";
import { resolveVersionFormat } from "../engine/tables/assembly.js";
import type { EventFailure } from "../model/batch.js";
import { Probe } from "../model/probe.js";
import { STATUS_INFO } from "../model/status.js";
import { awaitAnswers } from "../tables/answers.js";
import { startCallSpan } from "../telemetry/tracing.js";
import type { AppTable, GetOptions, TableKey } from "./api.js";
import type { CallTracker } from "./calls.js";
import { createCaller, finishCall } from "./calls.js";

/** Adapts a table to the library's `AppTable` interface. */
export class LibraryTable implements AppTable<Json> {
  /** Set while the table is being opened, since no pipeline uses it, and for good if that has failed. */
  opening: Promise<void> | undefined;
  readonly #times: TimeReader | undefined;

  constructor(
    private readonly plan: TablePlan,
    private readonly engine: Engine,
    private readonly calls: CallTracker,
  ) {
    this.#times = plan.options.version && new TimeReader(resolveVersionFormat(plan), "asOf", engine.runtime);
    if (calls.isClosed) return;
    this.opening = calls.addCall(withoutCallerContext(() => engine.openTable(plan.name))).then(() => {
      this.opening = undefined;
    });
    // The error is for the calls to throw.
    this.opening.catch(() => {});
  }

  async get(key: TableKey, options?: GetOptions): Promise<Json | undefined> {
    const [row] = (await this.getAll([key], options)).values();
    return row;
  }

  async getAll<Key extends TableKey>(keys: Iterable<Key>, options: GetOptions = {}): Promise<Map<Key, Json>> {
    this.calls.requireOpen();
    options.signal?.throwIfAborted();
    const span = startCallSpan(`get ${this.plan.name}`);
    const rows = this.calls.addCall(this.#lookUp([...keys], options, createCaller(options.signal, span)));
    return finishCall(rows, options.signal, span);
  }

  invalidate(key: TableKey): void {
    this.invalidateAll([key]);
  }

  invalidateAll(keys?: Iterable<TableKey>): void {
    const { name, mode } = this.plan;
    if (mode !== "lookup")
      throw new ConfigError(`Table "${name}" is in ${mode} mode, and so has no cache to invalidate.`);
    // A table that is not built yet has nothing in its cache.
    if (!this.engine.tableNames().includes(name)) return;
    const probe = keys && this.#createProbe([...keys]);
    this.engine.table(name).invalidate!(probe?.keysAt(probe.keyedSlots()));
  }

  async #lookUp<Key>(keys: readonly Key[], { timeout, asOf }: GetOptions, caller: Caller): Promise<Map<Key, Json>> {
    const deadline = createDeadline(parseTimeout(timeout, "timeout"), this.engine.runtime.clock);
    if (this.opening !== undefined) await this.opening;
    const probe = this.#createProbe(keys);
    probe.findCaller = () => caller;
    if (asOf !== undefined) {
      if (this.#times === undefined)
        throw new ConfigError(`Table "${this.plan.name}" keeps no history, so asOf does not apply. Give it a version.`);
      probe.addTimes(() => this.#times!.fromValue(asOf));
    }
    const answers = await withoutCallerContext(() =>
      awaitAnswers(probe, this.engine.reader(this.plan.name), { deadline }),
    );
    const rows = new Map<Key, Json>();
    for (const [slot, key] of keys.entries()) {
      const { hasRow, isMiss } = STATUS_INFO[answers.statuses[slot]!]!;
      if (hasRow) rows.set(key, answers.rowAt(slot).value);
      else if (!isMiss) throw toError(answers.problemAt(slot)!);
    }
    answers.release();
    probe.release();
    return rows;
  }

  /** @throws SidejoinError if a key is invalid. */
  #createProbe(keys: readonly unknown[]): Probe {
    const { keyShape } = this.engine.reader(this.plan.name);
    const { columns } = keyShape;
    const lists = keys.map((key) => {
      const values = Array.isArray(key) ? key : isPlainObject(key) ? columns.map((column) => key[column]) : [key];
      if (values.length === columns.length && (!isPlainObject(key) || !values.includes(undefined))) return values;
      throw new SidejoinError(
        `A key of table "${this.plan.name}" must have a value for each of: ${columns.join(", ")}.`,
      );
    });
    const probe = new Probe(keys.length, keyShape, columns).addValues(
      columns.map((_, i) => lists.map((values) => values[i])),
    );
    for (const fault of probe.faults?.values() ?? []) throw toError(fault);
    return probe;
  }
}

function toError(problem: EventFailure): SidejoinError {
  return problem instanceof RecordError ? new SidejoinError(problem.message) : problem;
}
