// Options that are each sound, and do not fit together. Every table and step that can be read is checked, whatever
// is wrong elsewhere, so that the user hears of all problems at once.

import { type Fields, isObject } from "../base/json.js";
import type { ConfigIssue } from "../base/options.js";
import { formatPath, type Path, samePath } from "../base/path.js";
import { count } from "../base/wording.js";
import { checkFile, fileSchema } from "../io/files/options.js";
import { SIDE_NAMES } from "../joins/strategies/strategy.js";
import { type LookupOptions, lookupOptions } from "../lookup/steps/lookup/options.js";
import { problemsOf, targetsOf } from "../lookup/steps/lookup/targets.js";
import { getCapabilities } from "../sources/registry.js";
import { type LocatedIssue, type OptionPath, valueIfValid } from "./issues.js";
import { checkJoin, joinOptions, NEEDS_FIELD, timesFilesByClock } from "./join-options.js";
import { modeOf, pipelineOptions, type Settings, tableOptions, tableOutputOptions } from "./schema.js";
import { checkExists, checkKept, checkTable, type Tables, writeProblemOf } from "./table-checks.js";

/** The tables that a pipeline reads, and the one that it writes. */
interface Traffic {
  readonly reads: readonly unknown[];
  readonly writes: string | undefined;
}

export function crossCheck(config: unknown): LocatedIssue[] {
  const at = (parent: OptionPath, findings: Iterable<ConfigIssue>): LocatedIssue[] =>
    Array.from(findings, ([option, text]) => ({ path: parent.concat(option), text }));
  const hasState = entriesOf(config, "state").length > 0;
  const tables = new Map(entriesOf(config, "tables").map(([name, table]) => [name, valueIfValid(tableOptions, table)]));
  const problems = [...tables].flatMap(([name, table]) =>
    table ? at(["tables", name], checkTable(table, tables, hasState)) : [],
  );
  const traffic = new Map(
    entriesOf(config, "pipelines").map(([name, pipeline]) => [name, trafficOf(pipeline, tables)]),
  );
  for (const [name, pipeline] of entriesOf(config, "pipelines")) {
    for (const [position, step] of entriesOf(pipeline, "steps")) {
      problems.push(...at(["pipelines", name, "steps", Number(position)], checkStep(step, tables)));
    }
    const input = valueIfValid(fileSchema, isObject(pipeline) && pipeline.input);
    if (input !== undefined) problems.push(...at(["pipelines", name, "input"], checkFile(input)));
    if (isObject(pipeline))
      problems.push(...at(["pipelines", name], [...checkJoining(pipeline, hasState), ...checkTopics(pipeline)]));
    problems.push(...at(["pipelines", name, "output"], checkOutput(traffic.get(name)!, [...traffic.values()], tables)));
  }
  return problems;
}

/** What is allowed, but probably a mistake. */
export function* doubtsAbout({ pipelines, tables, state }: Settings): Generator<LocatedIssue> {
  for (const [name, { source }] of Object.entries(tables)) {
    const text = "takes pushes and keeps them only in memory, so it restarts empty. To keep them, set state.path.";
    if (getCapabilities(source).acceptsPushes && state === undefined) yield { path: ["tables", name], text };
  }
  for (const [name, { steps, join }] of Object.entries(pipelines)) {
    const byClock = "has no time, so a file's events get the time at which they are read. Give each side its time.";
    if (join !== undefined && timesFilesByClock(join)) yield { path: ["pipelines", name, "join"], text: byClock };
    const written: { path: Path; position: number }[] = [];
    for (const [position, step] of steps.entries()) {
      for (const { path } of "lookup" in step ? targetsOf(step, tables[step.lookup]!.many) : []) {
        const earlier = written.find((write) => samePath(write.path, path));
        const text = `writes ${formatPath(path)} over what steps[${earlier?.position}] wrote there. Give one of them another name.`;
        if (earlier !== undefined) yield { path: ["pipelines", name, "steps", position], text };
        written.push({ path, position });
      }
    }
  }
}

function entriesOf(parent: unknown, option: string): [string, unknown][] {
  const value = isObject(parent) ? parent[option] : undefined;
  return typeof value === "object" && value !== null ? Object.entries(value) : [];
}

function* checkStep(given: unknown, tables: Tables): Generator<ConfigIssue> {
  const name = isObject(given) ? given.lookup : undefined;
  if (typeof name !== "string") return;
  yield* checkExists("lookup", name, tables);
  const step: LookupOptions | undefined = valueIfValid(lookupOptions, given);
  const table = tables.get(name);
  if (step === undefined || table === undefined) return;
  if (step.by.length !== table.key.length) {
    const fix = `Give one for each of the table's key columns: ${table.key.join(", ")}.`;
    yield ["by", `has ${count(step.by.length, "path")}. ${fix}`];
  }
  if (step.retryOnMiss && modeOf(table) === "preload")
    yield ["retryOnMiss", "does nothing for a preloaded table. Remove it."];
  if (step.asOf && table.version === undefined)
    yield ["asOf", `needs a table that keeps history. Give "${name}" a version, such as version: updated_at.`];
  for (const [column] of step.fields ?? []) yield* checkKept(table, "fields", column);
  yield* problemsOf(step, table.many);
}

function* checkTopics(given: Fields): Generator<ConfigIssue> {
  const pipeline = valueIfValid(pipelineOptions, given);
  if (pipeline === undefined) return;
  const { input, join, steps, output, rejects } = pipeline;
  for (const [position, step] of input?.type === "kafka" ? [] : steps.entries()) {
    if ("asOf" in step && step.asOf !== undefined && step.asOf.field === undefined)
      yield [["steps", position, "asOf", "field"], NEEDS_FIELD];
  }
  if (rejects?.type === "kafka" && rejects.key !== undefined)
    yield [["rejects", "key"], "does nothing, since rejects have no key. Remove it."];
  for (const [option, written] of Object.entries({ output, rejects })) {
    const isRead = [input, join?.left.input, join?.right.input].some(
      (read) =>
        read?.type === "kafka" &&
        written?.type === "kafka" &&
        read.topic === written.topic &&
        String(read.brokers) === String(written.brokers),
    );
    if (isRead)
      yield [[option, "topic"], "is one that the pipeline reads, so its events would go round for ever. Use another."];
  }
}

function* checkJoining(pipeline: Fields, hasState: boolean): Generator<ConfigIssue> {
  if (pipeline.join === undefined && pipeline.steps === undefined) yield ["steps", "is missing. It must be a list."];
  const join = valueIfValid(joinOptions, pipeline.join);
  if (join === undefined) return;
  const within = (parent: OptionPath, findings: Iterable<ConfigIssue>): ConfigIssue[] =>
    Array.from(findings, ([option, text]) => [parent.concat(option), text]);
  yield* within(["join"], checkJoin(join, hasState));
  for (const side of SIDE_NAMES) {
    const { input } = join[side];
    if (input?.type === "file") yield* within(["join", side, "input"], checkFile(input));
  }
  if (pipeline.input !== undefined) yield ["input", "cannot be beside join, whose sides have their own. Remove it."];
  if (join.type !== "regular") return;
  for (const [position, step] of entriesOf(pipeline, "steps")) {
    const problem = "cannot follow a regular join, since a retraction could get another row than its insert did.";
    if (isObject(step) && "lookup" in step)
      yield [["steps", Number(position), "lookup"], `${problem} Look it up before the join.`];
  }
  if (pipeline.order === "any")
    yield ["order", "cannot be any in a regular join, since a retraction could overtake its insert."];
  if (isObject(pipeline.output) && pipeline.output.type === "table")
    yield ["output", "cannot be a table in a regular join, since a retraction would be written as a row. Use a file."];
}

function trafficOf(pipeline: unknown, tables: Tables): Traffic {
  const names = entriesOf(pipeline, "steps").map(([, step]) => (isObject(step) ? step.lookup : undefined));
  return {
    reads: [...names, ...names.map((name) => tables.get(name as string)?.fallback)],
    writes: valueIfValid(tableOutputOptions, isObject(pipeline) && pipeline.output)?.table,
  };
}

function* checkOutput({ reads, writes }: Traffic, all: readonly Traffic[], tables: Tables): Generator<ConfigIssue> {
  if (writes === undefined) return;
  yield* checkExists("table", writes, tables);
  const table = tables.get(writes);
  const problem = table && writeProblemOf(table);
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
