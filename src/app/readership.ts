// Which inputs read which tables as of their events' times. A changelog keeps its history for the slowest of them.
import type { Settings } from "../config/schema.js";
import type { Input } from "../core/batch.js";
import type { Clock } from "../core/clock.js";
import { Progress } from "../core/time/watermark.js";

/** One input of a pipeline. Until its first event it holds all history back. */
export interface Enrolment {
  /** By position, for each step that has `asOf`. */
  readonly steps: ReadonlyMap<number, Progress>;
  /** The input, such that it counts as quiet while a read of it waits. */
  watch<B>(input: Input<B>): Input<B>;
  leave(): void;
}

export class Readership {
  readonly #byTable = new Map<string, Set<Progress>>();

  constructor(
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {}

  /** The set changes as inputs come and go. */
  of(table: string): Set<Progress> {
    if (!this.#byTable.has(table)) this.#byTable.set(table, new Set());
    return this.#byTable.get(table)!;
  }

  enrol(pipeline: string): Enrolment {
    const { pipelines, tables } = this.settings;
    const steps = new Map<number, Progress>();
    for (const [position, step] of pipelines[pipeline]!.steps.entries()) {
      if ("map" in step || step.asOf === undefined) continue;
      steps.set(position, new Progress(step.asOf));
      for (const table of [step.lookup, tables[step.lookup]!.fallback ?? step.lookup])
        this.of(table).add(steps.get(position)!);
    }
    const setQuiet = (sinceMs: number): void => {
      for (const progress of steps.values()) progress.quietSinceMs = sinceMs;
    };
    const watched = <B>(input: Input<B>): Input<B> => ({
      read: (max) => {
        setQuiet(this.clock.now());
        return input.read(max).finally(() => setQuiet(Infinity));
      },
      close: () => input.close(),
    });
    return {
      steps,
      watch: (input) => (steps.size === 0 ? input : watched(input)),
      leave: () => {
        for (const readers of this.#byTable.values()) for (const progress of steps.values()) readers.delete(progress);
      },
    };
  }
}
