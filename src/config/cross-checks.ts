// Finds options that are valid one by one, but conflict. Every table, step, input and output that is valid by itself is
// checked, whatever is wrong elsewhere, so that the user hears of all problems at once.

import { type Fields, isObject } from "../base/json.js";
import type { ConfigIssue } from "../base/options.js";
import type { Path } from "../base/path.js";
import { formatPath, samePath, startsWith } from "../base/path.js";
import { checkJoin, NEEDS_FIELD, usesProcessingTimeOnFiles } from "../joins/options.js";
import type { StepPlan } from "../lookup/steps/contract.js";
import { explainUnknownKind, findStepKind, planStep, stepOptions } from "../lookup/steps/registry.js";
import { OP_COLUMN } from "../model/row.js";
import { getCapabilities } from "../sources/registry.js";
import { findInputKind, findSinkKind, inputOptions } from "../streams/registry.js";
import { type LocatedIssue, type OptionPath, parseIfValid } from "./issues.js";
import { type PipelinePlan, planPipeline } from "./pipeline-plan.js";
import {
  listBackingTables,
  type PipelineSettings,
  pipelineOptions,
  resolveMode,
  type Settings,
  tableOptions,
} from "./schema.js";
import { checkColumnKept, checkExists, checkTable, findWriteProblem, type Tables } from "./table-checks.js";

/** The tables that a pipeline reads, and the one that it writes. */
interface TableTraffic {
  readonly reads: readonly string[];
  readonly writes: string | undefined;
}

export function crossCheck(config: unknown): LocatedIssue[] {
  const hasState = listEntries(config, "state").length > 0;
  const tables = new Map(
    listEntries(config, "tables").map(([name, table]) => [name, parseIfValid(tableOptions, table)]),
  );
  const issues = [...tables.keys()].flatMap((name) => nest(["tables", name], checkTable(name, tables, hasState)));

  const pipelines = listEntries(config, "pipelines").filter((entry): entry is [string, Fields] => isObject(entry[1]));
  const traffic = pipelines.map(([, pipeline]) => findTraffic(pipeline, tables));
  for (const [i, [name, pipeline]] of pipelines.entries()) {
    issues.push(...nest(["pipelines", name], checkPipeline(pipeline, tables, hasState)));
    issues.push(...nest(["pipelines", name, "output"], checkOutput(traffic[i]!, traffic, tables)));
  }
  return issues.map(([path, text]) => ({ path: path as OptionPath, text }));
}

/** Finds settings that are allowed, but probably a mistake. */
export function* findWarnings({ pipelines, tables, state }: Settings): Generator<LocatedIssue> {
  for (const [name, { source }] of Object.entries(tables)) {
    const text = "takes pushes and keeps them only in memory, so it restarts empty. To keep them, set state.path.";
    if (getCapabilities(source).acceptsPushes && state === undefined) yield { path: ["tables", name], text };
  }
  for (const [name, settings] of Object.entries(pipelines)) {
    const { steps, join, inputs } = planPipeline(name, settings);
    const byClock = "has no time, so a file's events get the time at which they are read. Give each side its time.";
    if (join !== undefined && usesProcessingTimeOnFiles(join, inputs))
      yield { path: ["pipelines", name, "join"], text: byClock };
    const written = steps.flatMap(({ lookup, writes }, position) =>
      (lookup ? writes : []).map((path) => ({ path, position })),
    );
    for (const [i, { path, position }] of written.entries()) {
      const earlier = written.slice(0, i).find((write) => samePath(write.path, path));
      const text = `writes ${formatPath(path)} over what steps[${earlier?.position}] wrote there. Give one of them another name.`;
      if (earlier !== undefined) yield { path: ["pipelines", name, "steps", position], text };
    }
  }
}

function* checkPipeline(pipeline: Fields, tables: Tables, hasState: boolean): Generator<ConfigIssue> {
  for (const [position, step] of listEntries(pipeline, "steps"))
    yield* nest(["steps", Number(position)], checkStep(step, tables));
  yield* nest(["input"], checkInput(pipeline.input));
  if (pipeline.join === undefined && pipeline.steps === undefined) yield ["steps", "is missing. It must be a list."];
  const withJoin = parseIfValid(pipelineOptions, { join: pipeline.join });
  if (withJoin?.join) yield* checkJoinPipeline(pipeline, planPipeline("", withJoin), hasState);
  const settings = parseIfValid(pipelineOptions, pipeline);
  if (settings !== undefined) yield* checkInputsAndOutputs(settings);
}

function* checkStep(given: unknown, tables: Tables): Generator<ConfigIssue> {
  const [option, kind] = findStepKind(given) ?? [];
  const unknown = explainUnknownKind(given);
  if (unknown !== undefined) yield [[], unknown];
  const name = findTableName(given);
  if (name !== undefined) yield* checkExists(option!, name, tables);
  const table = name === undefined ? undefined : tables.get(name);
  const summary = table && {
    ...table,
    mode: resolveMode(table),
    hasVersions: table.version !== undefined,
    checkColumn: (at: string, column: string) => checkColumnKept(table, at, column),
  };
  const step = kind && parseIfValid(kind.options, given);
  if (step !== undefined) yield* kind!.check?.(step, summary) ?? [];
}

function checkInput(given: unknown): Iterable<ConfigIssue> {
  const input = parseIfValid(inputOptions, given);
  return (input && findInputKind(input).check?.(input, "input")) ?? [];
}

function* checkInputsAndOutputs(settings: PipelineSettings): Generator<ConfigIssue> {
  const plan = planPipeline("", settings);
  const hasTimestamps = plan.join === undefined && plan.inputs[0]?.hasTimestamps;
  for (const [position, { lookup }] of hasTimestamps ? [] : plan.steps.entries())
    if (lookup?.asOf && lookup.asOf.field === undefined) yield [["steps", position, "asOf", "field"], NEEDS_FIELD];
  for (const use of ["output", "rejects"] as const) {
    const sink = settings[use];
    yield* nest([use], (sink && findSinkKind(sink).check?.(sink, use)) ?? []);
    if (plan.inputs.some((input) => input?.address !== undefined && input.address === plan[use]?.address))
      yield [[use, "topic"], "is one that the pipeline reads, so its events would loop forever. Use another."];
  }
}

function* checkJoinPipeline(pipeline: Fields, plan: PipelinePlan, hasState: boolean): Generator<ConfigIssue> {
  const { join, inputs } = plan;
  yield* nest(["join"], checkJoin(join!, inputs, hasState));
  for (const [side, given] of listEntries(pipeline, "join"))
    yield* nest(["join", side, "input"], checkInput(isObject(given) && given.input));
  if (pipeline.input !== undefined)
    yield ["input", "cannot be combined with join, whose sides have their own. Remove it."];
  if (join!.type !== "regular") return;
  for (const [position, step] of listEntries(pipeline, "steps")) {
    const [option, kind] = findStepKind(step) ?? [];
    const problem = "cannot follow a regular join, since a retraction could get another row than its insert did.";
    if (kind?.namesTable) yield [["steps", Number(position), option!], `${problem} Look it up before the join.`];
    const options = parseIfValid(stepOptions, step);
    if (options !== undefined && removesField(planStep(options), [OP_COLUMN]))
      yield [
        ["steps", Number(position), option!],
        `must keep ${OP_COLUMN} after a regular join, or a retraction would look like an insert.`,
      ];
  }
  if (pipeline.order === "any")
    yield ["order", "cannot be any in a regular join, since a retraction could overtake its insert."];
  if (findWrittenTable(pipeline) !== undefined)
    yield ["output", "cannot be a table in a regular join, since a retraction would be written as a row. Use a file."];
}

function removesField({ removes = [], writes }: StepPlan, field: Path): boolean {
  return removes.some((path) => startsWith(field, path)) && !writes.some((path) => samePath(path, field));
}

function findTraffic(pipeline: Fields, tables: Tables): TableTraffic {
  const names = listEntries(pipeline, "steps").flatMap(([, step]) => findTableName(step) ?? []);
  const backing = names.flatMap((name) => listBackingTables(name, (other) => tables.get(other)));
  return { reads: [...names, ...backing], writes: findWrittenTable(pipeline) };
}

function findTableName(step: unknown): string | undefined {
  const [option, kind] = findStepKind(step) ?? [];
  const name = kind?.namesTable && (step as Fields)[option!];
  return typeof name === "string" ? name : undefined;
}

function findWrittenTable({ output }: Fields): string | undefined {
  const settings = parseIfValid(pipelineOptions, { output });
  return settings && planPipeline("", settings).output?.table;
}

function* checkOutput(own: TableTraffic, all: readonly TableTraffic[], tables: Tables): Generator<ConfigIssue> {
  const { reads, writes } = own;
  if (writes === undefined) return;
  yield* checkExists("table", writes, tables);
  const table = tables.get(writes);
  const problem = table && findWriteProblem(table);
  if (problem !== undefined) yield ["table", `names "${writes}", which ${problem}`];
  // A Set's loop also visits what is added during it.
  const reached = new Set([writes]);
  for (const name of reached)
    for (const other of all) if (other.writes && other.reads.includes(name)) reached.add(other.writes);
  const looped = [...reached].find((name) => reads.includes(name));
  if (looped !== undefined) {
    yield ["table", `makes a cycle: the results reach "${looped}", which this pipeline reads. Write to another table.`];
  }
}

function nest(parent: OptionPath, issues: Iterable<ConfigIssue>): ConfigIssue[] {
  return Array.from(issues, ([option, text]) => [parent.concat(option), text]);
}

function listEntries(parent: unknown, option: string): [string, unknown][] {
  const value = isObject(parent) ? parent[option] : undefined;
  return typeof value === "object" && value !== null ? Object.entries(value) : [];
}
