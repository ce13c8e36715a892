import { pathToFileURL } from "node:url";
import type { LoadedConfig } from "../config/load.js";
import type { OptionPath } from "../config/problems.js";
import type { PipelineSettings } from "../config/schema.js";
import type { Batch, Input } from "../core/batch.js";
import { ConfigError, messageOf } from "../core/errors.js";
import { formatKey } from "../core/key.js";
import { formatPath } from "../core/path.js";
import type { Patience } from "../core/patience.js";
import type { Runtime } from "../core/runtime.js";
import type { MapFunction, Stage } from "../core/stage.js";
import type { Reader } from "../core/table.js";
import { subjectOf, TimeReader } from "../core/time/reader.js";
import { listOf } from "../core/wording.js";
import { type BoundStep, compile } from "../lookup/compile.js";
import { boundTo } from "../lookup/input-columns.js";
import type { Order } from "../lookup/job.js";
import { Operator, type OperatorOf } from "../lookup/operator.js";
import type { LookupOptions } from "../lookup/options.js";
import { Tally } from "../lookup/tally.js";
import { JoinTally } from "../pipeline/join/tally.js";
import { Ledger } from "../pipeline/ledger.js";
import { Run } from "../pipeline/run.js";
import { withAsOf, withPatience } from "../tables/readers.js";
import type { Enrolment } from "./readership.js";

/** What is particular to one run. */
export interface RunSetting {
  /** By default the pipeline's. */
  readonly order?: Order;
  /** Those of an input that is a CSV. */
  readonly columns?: readonly string[] | undefined;
  /** Set if its events are a stream, and not separate requests. The run ends it. */
  readonly enrolment?: Enrolment | undefined;
  /** If it is set, a step with `onError: fail` waits for an outage to end. */
  readonly patience?: Patience | undefined;
}

/** A configured pipeline, ready to run any number of inputs, of bytes or of objects. Every door goes through one. */
export class Flow {
  readonly ledger: Ledger;
  /** Set if its events are the results of a join. */
  readonly join: JoinTally | undefined;
  /** Whether an event can have several results. */
  readonly explodes: boolean;
  readonly #stages: readonly Stage[];
  /** By step. */
  readonly tallies: readonly Tally[];

  /** @throws ConfigError if a map's module cannot be loaded. */
  static async create(
    name: string,
    config: LoadedConfig,
    runtime: Runtime,
    readerFor: (step: LookupOptions) => Reader,
  ): Promise<Flow> {
    const { pipelines, tables } = config.settings;
    const maps = await importMaps(name, config);
    const steps = pipelines[name]!.steps.map((step, position) =>
      "map" in step
        ? { map: maps.get(position)! }
        : {
            options: step,
            table: readerFor(step),
            many: tables[step.lookup]!.many,
            times: step.asOf && new TimeReader(step.asOf, subjectOf(step.asOf), runtime),
          },
    );
    return new Flow(name, pipelines[name]!, steps);
  }

  private constructor(
    readonly name: string,
    readonly settings: PipelineSettings,
    private readonly steps: readonly BoundStep[],
  ) {
    this.explodes = settings.steps.some((step) => "explode" in step && step.explode);
    this.#stages = this.#compile({});
    this.tallies = steps.map(() => new Tally());
    this.join = settings.join && new JoinTally();
    this.ledger = new Ledger(this.tallies, this.join);
  }

  start<B extends Batch<B>>(
    input: Input<B>,
    setting: RunSetting = {},
    operatorOf = this.operatorOf<B>(setting),
  ): Run<B> {
    const { enrolment } = setting;
    const spec = { operatorOf, capacity: this.settings.capacity };
    return new Run(enrolment?.watch(input) ?? input, spec, this.ledger, enrolment?.leave);
  }

  operatorOf<B extends Batch<B>>(setting: RunSetting): OperatorOf<B> {
    const { order = this.settings.order, columns, enrolment, patience } = setting;
    const stages = columns === undefined && !enrolment?.steps.size && !patience ? this.#stages : this.#compile(setting);
    return (notify) => new Operator({ stages, tallies: this.tallies, order, capacity: this.settings.capacity }, notify);
  }

  /** A warning for each step that met an outage and went on, or that never matched. */
  async warnings(): Promise<string[]> {
    const outages = this.steps.flatMap((step, position) => {
      const tally = this.tallies[position]!;
      const { stale, fallback, failed } = tally.stats();
      if ("map" in step || (tally.toleratedOutage === undefined && stale + fallback === 0)) return [];
      const counts = listOf({ stale, "from the fallback": fallback, failed });
      return `The lookup in "${step.table.name}" met an outage: ${counts}. ${tally.toleratedOutage ?? ""}`.trim();
    });
    return [...outages, ...(await this.unmatched(1)).values()];
  }

  /** By position, a warning for each step that has not matched in at least so many lookups, which is most likely a typo. A join is -1. */
  async unmatched(leastLookups: number): Promise<Map<number, string>> {
    const warnings = new Map<number, string>();
    const { join } = this.settings;
    const lonely =
      join &&
      this.join!.unmatched(
        leastLookups,
        [join.left, join.right].map(({ by }) => by.map(formatPath).join(" and ")),
      );
    if (lonely !== undefined) warnings.set(-1, lonely);
    for (const [position, step] of this.steps.entries()) {
      const tally = this.tallies[position]!;
      const { found, missing, noKey, stale, fallback, failed } = tally.stats();
      if ("map" in step || found + stale + fallback + failed > 0 || missing + noKey < leastLookups) continue;
      const by = step.options.by.map(formatPath).join(" and ");
      const own = await step.table.sampleKey();
      const theirs = own === undefined ? "" : `, and the table has keys such as ${formatKey(own)}`;
      const sample =
        tally.missedKey === undefined
          ? `No event has a value at ${by}`
          : `Events have keys such as ${formatKey(tally.missedKey)}`;
      const hint =
        !step.table.keyShape.isCidr && /[.:][\da-f]*\/\d+"/i.test(theirs) ? " For networks, set match: cidr." : "";
      warnings.set(position, `The lookup in "${step.table.name}" by ${by} never matched. ${sample}${theirs}.${hint}`);
    }
    return warnings;
  }

  #compile({ columns, enrolment, patience }: RunSetting): Stage[] {
    const bind = (step: BoundStep, position: number): BoundStep => {
      if ("map" in step) return step;
      const options = columns === undefined ? step.options : boundTo(columns, this.settings.steps, position);
      const reader = patience && options.onError === "fail" ? withPatience(step.table, patience) : step.table;
      const table = options.asOf ? withAsOf(reader, options, enrolment?.steps.get(position)?.progressOf) : reader;
      return { ...step, options, table };
    };
    return compile(this.steps.map(bind));
  }
}

/** A pipeline's functions, by their steps' positions. @throws ConfigError if a module cannot be loaded. */
export async function importMaps(pipeline: string, config: LoadedConfig): Promise<Map<number, MapFunction>> {
  const maps = new Map<number, MapFunction>();
  for (const [position, step] of config.settings.pipelines[pipeline]!.steps.entries()) {
    if (!("map" in step)) continue;
    const option = ["pipelines", pipeline, "steps", position, "map"];
    maps.set(position, typeof step.map === "function" ? step.map : await importMap(step.map, config, option));
  }
  return maps;
}

async function importMap(path: string, config: LoadedConfig, option: OptionPath): Promise<MapFunction> {
  const module: { default?: unknown } = await import(pathToFileURL(config.locate(path)).href).catch(
    (error: unknown) => {
      throw new ConfigError(
        `${config.nameOf(option)} cannot be loaded: ${messageOf(error).replace(/ imported from .*/s, ".")}`,
      );
    },
  );
  if (typeof module.default === "function") return module.default as MapFunction;
  throw new ConfigError(
    `${config.nameOf(option)} names a module without a function. Write: export default (event) => event.`,
  );
}
