// Which inputs read which tables as of their events' times. A changelog keeps its history for the slowest of them.

import type { Clock } from "../base/clock.js";
import { PartitionWatermark } from "../base/time/watermark.js";
import type { Input } from "../model/io.js";
import type { Plan } from "./plan.js";
import { listTablesRead } from "./plan.js";

/** While a read waits, partitions may come, go and catch up. */
const NOTE_EVERY_MS = 500;

export class RetentionHolds {
  readonly #byTable = new Map<string, Set<PartitionWatermark>>();

  constructor(
    private readonly plan: Plan,
    private readonly clock: Clock,
  ) {}

  /** The set changes as inputs come and go. */
  getHolders(table: string): Set<PartitionWatermark> {
    if (!this.#byTable.has(table)) this.#byTable.set(table, new Set());
    return this.#byTable.get(table)!;
  }

  acquire(pipeline: string): RetentionHold {
    const steps = new Map<number, StepWatermarks>();
    for (const [position, step] of this.plan.pipelines.get(pipeline)!.steps.entries()) {
      const tables = listTablesRead(this.plan, [step]).map(({ name }) => this.getHolders(name));
      if (step.lookup?.asOf !== undefined) steps.set(position, new StepWatermarks(step.lookup.asOf, tables));
    }
    return new RetentionHold(steps, this.clock);
  }
}

/** One input of a pipeline. Until its first event it holds all history back, and so does each of its partitions. */
export class RetentionHold {
  /** `steps` are those that have `asOf`, by position. */
  constructor(
    readonly steps: ReadonlyMap<number, StepWatermarks>,
    private readonly clock: Clock,
  ) {}

  /** The input, such that it counts as quiet while a read of it waits, and a partition while it is caught up. */
  watch<B>(input: Input<B>): Input<B> {
    if (this.steps.size === 0) return input;
    const note = (isWaiting: boolean, busy?: number): void => {
      const partitions = input.partitions?.();
      const states = partitions?.size ? partitions : new Map([[undefined, { isCaughtUp: isWaiting }]]);
      for (const reading of this.steps.values()) reading.note(states, busy, this.clock.now());
    };
    let stopNoting = (): void => {};
    const keepNoting = (): void => {
      note(true);
      if (input.partitions) stopNoting = this.clock.after(NOTE_EVERY_MS, keepNoting, { isBackground: true });
    };
    return {
      async read(max) {
        keepNoting();
        const inputBatch = await input.read(max).finally(() => stopNoting());
        if (inputBatch !== undefined) note(false, inputBatch.records?.partition);
        return inputBatch;
      },
      close: () => input.close(),
    };
  }

  readonly leave = (): void => {
    for (const reading of this.steps.values()) reading.leave();
  };
}

/** How far one step has come in each partition of its input. An input without partitions has the one, undefined. */
export class StepWatermarks {
  readonly #partitions = new Map<number | undefined, PartitionWatermark>();
  #hasLeft = false;

  constructor(
    private readonly policy: PartitionWatermark["policy"],
    private readonly tables: readonly Set<PartitionWatermark>[],
  ) {
    this.#add(undefined);
  }

  /** That of a partition which has been taken away holds nothing back. */
  readonly findWatermark = (partition: number | undefined): PartitionWatermark =>
    this.#partitions.get(partition) ?? new PartitionWatermark(this.policy);

  note(
    states: ReadonlyMap<number | undefined, { readonly isCaughtUp: boolean }>,
    busy: number | undefined,
    nowMs: number,
  ): void {
    for (const partition of this.#partitions.keys()) if (!states.has(partition)) this.#drop(partition);
    for (const [partition, { isCaughtUp }] of this.#hasLeft ? [] : states) {
      const progress = this.#partitions.get(partition) ?? this.#add(partition);
      const isQuiet = isCaughtUp && (busy === undefined || partition !== busy);
      progress.quietSinceMs = isQuiet ? Math.min(progress.quietSinceMs, nowMs) : Infinity;
    }
  }

  leave(): void {
    this.#hasLeft = true;
    for (const partition of this.#partitions.keys()) this.#drop(partition);
  }

  #add(partition: number | undefined): PartitionWatermark {
    const progress = new PartitionWatermark(this.policy);
    this.#partitions.set(partition, progress);
    for (const readers of this.tables) readers.add(progress);
    return progress;
  }

  #drop(partition: number | undefined): void {
    for (const readers of this.tables) readers.delete(this.#partitions.get(partition)!);
    this.#partitions.delete(partition);
  }
}
