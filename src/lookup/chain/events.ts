import { borrowWords } from "../../base/pool.js";
import { pickColumn } from "../../batches/columns.js";
import type { BatchScan, EventFailure } from "../../model/batch.js";
import type { Column, StepOutput } from "../../model/column.js";
import type { LogRecords } from "../../model/log-records.js";
import type { ArrayScope } from "../../model/scan-plan.js";
import { EVENT_SCOPE } from "../../model/scan-plan.js";
import { Status } from "../../model/status.js";
import type { ChainWrite, ColumnSource } from "./contract.js";

const KEPT = 2 ** 32 - 1;

/** One batch in a chain: its scan, the outputs of the steps so far, and which events they have dropped. */
export class ChainEvents<B = unknown> {
  readonly outputs: StepOutput[] = [];
  /** For each event, the rank of the first step that drops it. Steps may finish in any order. */
  readonly droppedAt: Uint32Array;
  readonly failures = new Map<number, EventFailure>();
  /** Pooled buffers, which are given back once every event has left the chain. */
  readonly borrowed: ArrayBufferView[] = [];
  hasDrops = false;
  readonly #written = new Map<ChainWrite, (path: number) => Column>();

  constructor(
    readonly scan: BatchScan<B>,
    readonly origins: Uint32Array,
    readonly records: LogRecords | undefined,
    readonly onAnswer: () => void,
  ) {
    this.droppedAt = borrowWords(origins.length).fill(KEPT);
    this.borrowed.push(this.droppedAt);
  }

  isDropped(event: number): boolean {
    return this.droppedAt[event] !== KEPT;
  }

  drop(event: number, rank: number, failure: EventFailure | undefined): void {
    if (this.droppedAt[event]! <= rank) return;
    this.droppedAt[event] = rank;
    this.hasDrops = true;
    if (failure !== undefined) this.failures.set(event, failure);
    else if (this.failures.size > 0) this.failures.delete(event);
  }

  /** Returns the values of a source for each slot of a scope. */
  column(source: ColumnSource, scope: ArrayScope): Column {
    if ("field" in source) return this.scan.column(source.field, scope);
    const column = this.#readWritten(source.write)(source.path);
    return scope.id === 0 ? column : pickColumn(column, this.scan.findEvents(scope));
  }

  #readWritten(write: ChainWrite): (path: number) => Column {
    if (!this.#written.has(write)) {
      const previous = write.previous && this.column(write.previous, EVENT_SCOPE);
      const output = this.outputs[write.output]!;
      this.#written.set(write, write.field.read(output, previous, this.scan.isText, this.borrowed));
    }
    return this.#written.get(write)!;
  }
}

/** A batch as one step of a chain sees it. */
export class StepEvents {
  readonly count: number;
  /** With `when`: for each event, 1 if the step must leave it alone. */
  skipped: Uint8Array | undefined;

  /** `rank` is the step's position in the chain, from 1. The scan, which finds invalid events, has rank 0. */
  constructor(
    readonly all: ChainEvents,
    private readonly rank: number,
  ) {
    this.count = all.origins.length;
  }

  /** Whether some events may not be active. */
  get hasInactive(): boolean {
    return this.all.hasDrops || this.skipped !== undefined;
  }

  /** Whether no step up to this one has dropped the event. */
  isKept(event: number): boolean {
    return this.all.droppedAt[event]! > this.rank;
  }

  /** Whether the step applies to the event. */
  isActive(event: number): boolean {
    return this.isKept(event) && (this.skipped === undefined || this.skipped[event] === 0);
  }

  /** Whether the event has got as far as this step. That is final only once the event is being classified. */
  hasReached(event: number): boolean {
    return this.all.droppedAt[event]! >= this.rank;
  }

  /** Drops an event: with a failure, or else as filtered. */
  drop(event: number, failure?: EventFailure): void {
    this.all.drop(event, this.rank, failure);
  }

  /** Returns a status for each slot of a scope: `status` for those of active events, and `skipped` for the rest. */
  listStatuses(scope: ArrayScope, status: Status = Status.found): Uint8Array {
    const firsts = this.all.scan.firstSlots(scope);
    const statuses = new Uint8Array(firsts[this.count]!).fill(status);
    for (let event = this.hasInactive ? 0 : this.count; event < this.count; event++) {
      if (this.isActive(event)) continue;
      for (let slot = firsts[event]!; slot < firsts[event + 1]!; slot++) statuses[slot] = Status.skipped;
    }
    return statuses;
  }
}
