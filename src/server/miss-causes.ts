import type { Engine } from "../engine/engine.js";
import type { StepCounters } from "../lookup/step-counters.js";
import { countMatches } from "../lookup/step-counters.js";

/** By pipeline and step, the likely cause for each lookup that has stopped matching. */
export type MissCauseReport = Readonly<Record<string, readonly (string | undefined)[]>>;

interface StepRecord {
  readonly matches: number;
  readonly misses: number;
  cause: string | undefined;
}

/** Explains the lookups that have had misses and no match from one report to the next. The status page shows that. */
export class MissCauses {
  readonly #records = new WeakMap<StepCounters, StepRecord>();

  constructor(private readonly engine: Engine) {}

  /** Finding a cause may query a source, so a report never waits for that, and the next one has the cause. */
  report(use: (work: () => Promise<void>) => unknown): MissCauseReport {
    const reports = Array.from(this.engine.plan.pipelines.keys(), (name) => {
      const pipeline = this.engine.pipeline(name);
      const causes = pipeline.counters.steps.map((counters, position) => {
        const stats = counters.stats();
        const last = this.#records.get(counters) ?? { matches: 0, misses: 0, cause: undefined };
        const [matches, misses] = [countMatches(stats), stats.missing + stats.noKey];
        if (matches === last.matches && misses === last.misses) return last.cause;
        const record = { matches, misses, cause: matches === last.matches ? last.cause : undefined };
        this.#records.set(counters, record);
        if (matches === last.matches)
          use(async () => {
            record.cause = await pipeline.explainMisses(position);
          });
        return record.cause;
      });
      return [name, causes];
    });
    return Object.fromEntries(reports);
  }
}
