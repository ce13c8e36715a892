// A pipeline's `join`: a kind of join, and where its two sides come from.

import * as z from "zod";
import { type ConfigIssue, name, oneOrMore, positiveDuration, wholeNumber } from "../base/options.js";
import { formatPath } from "../base/path.js";
import { changeOptions } from "../formats/cdc/options.js";
import { STDIO } from "../io/storage/local.js";
import { iterableOptions } from "../sources/code/iterable.js";
import type { InputPlan, RecordKeySpec } from "../streams/contract.js";
import { inputOptions } from "../streams/registry.js";
import { KINDS, keyedOptions, MAX_OVERLAP } from "./strategies/options.js";
import { SIDE_NAMES } from "./strategies/strategy.js";

const sideOptions = z
  .strictObject({
    input: z
      .union([iterableOptions, inputOptions], { error: "an input, such as { type: file, path: orders.ndjson }" })
      .optional()
      .describe("As a pipeline's `input`, or in code an async iterable. One side may leave it to `-i` or stdin."),
    ...keyedOptions,
    changeFormat: changeOptions.changeFormat.describe("In a regular join: reads a change log in this format."),
    changeTable: changeOptions.changeTable,
    key: oneOrMore(name, "a column")
      .optional()
      .describe("With `changeFormat`: the primary key, by which a change replaces a row."),
  })
  .meta({ title: "A join's `left` and `right`" });

const shardOptions = z
  .strictObject({
    index: wholeNumber(0).describe("This process reads the partitions whose number modulo `count` equals `index`."),
    count: wholeNumber(1).describe("How many processes share the join."),
  })
  .meta({ title: "A join's `shard`" });

const sides = {
  left: sideOptions.describe("The join's left side."),
  right: sideOptions.describe("The join's right side."),
  shard: shardOptions.optional().describe("On Kafka: this process's part of both topics. Default all."),
  checkpointEvery: positiveDuration.optional().describe("On Kafka: the time between checkpoints. Default `5s`."),
};

export const joinOptions = z.discriminatedUnion("type", [
  z.strictObject({ ...KINDS.interval, ...sides }),
  z.strictObject({ ...KINDS.window, ...sides }),
  z.strictObject({ ...KINDS.cogroup, ...sides }),
  z.strictObject({ ...KINDS.regular, ...sides }),
  z.strictObject({ ...KINDS.pair, ...sides }),
]);

export type JoinSettings = z.output<typeof joinOptions>;
export type SideSettings = z.output<typeof sideOptions>;
/** By side, the plan of its input, or undefined if it has none. */
export type SidePlans = readonly (InputPlan | undefined)[];

/** Yields an issue for each combination of options that are valid alone and conflict with one another. */
export function* checkJoin(join: JoinSettings, inputs: SidePlans, hasState: boolean): Generator<ConfigIssue> {
  const { left, right } = join;
  yield* checkLogs(join, inputs, hasState);
  if (left.by.length !== right.by.length)
    yield [["right", "by"], `must have as many paths as left.by, which has ${left.by.length}.`];
  if (inputs.every((input) => input?.file?.options.path === STDIO)) {
    yield [["right", "input"], "cannot be standard input, since the left is. Use a file, or a named pipe."];
  }
  if ("window" in join && join.window.type === "sliding" && join.window.size > join.window.slide * MAX_OVERLAP) {
    const reason = "each event comes out once for each of its windows";
    yield [["window", "slide"], `must be at least size / ${MAX_OVERLAP}, since ${reason}.`];
  }
  for (const side of SIDE_NAMES) {
    const { changeFormat, changeTable, key } = join[side];
    if (changeFormat !== undefined && join.type !== "regular")
      yield [[side, "changeFormat"], "needs type: regular, the one join that can retract a result."];
    else if (changeFormat !== undefined && key === undefined)
      yield [[side, "key"], "is missing. A change log needs its primary key."];
    if (key !== undefined && changeFormat === undefined)
      yield [[side, "key"], "is a change log's primary key. Add changeFormat, or use by alone."];
    if (changeTable !== undefined && (changeFormat ?? "plain") === "plain")
      yield [[side, "changeTable"], "needs a changeFormat of debezium, canal or maxwell."];
  }
}

function* checkLogs(join: JoinSettings, inputs: SidePlans, hasState: boolean): Generator<ConfigIssue> {
  const nonKafka = SIDE_NAMES.filter((_, side) => inputs[side]?.connectPartitions === undefined);
  for (const [i, side] of SIDE_NAMES.entries()) {
    if (join[side].time !== undefined && join[side].time.field === undefined && !inputs[i]?.hasTimestamps)
      yield [[side, "time", "field"], NEEDS_FIELD];
  }
  if (nonKafka.length === 1) yield [[nonKafka[0]!, "input"], NEEDS_KAFKA];
  if (nonKafka.length === 0 && !hasState)
    yield [[], "reads Kafka, and so needs a folder for its checkpoints. Set state.path."];
  for (const option of nonKafka.length === 0 ? [] : (["shard", "checkpointEvery"] as const)) {
    if (join[option] !== undefined) yield [option, "is only for a join of two Kafka topics. Remove it."];
  }
  if (join.shard !== undefined && join.shard.index >= join.shard.count)
    yield [["shard", "index"], `must be less than count, ${join.shard.count}. The first is 0.`];
}

const NEEDS_KAFKA = "must be Kafka, since the other side is: nothing else can be resumed from a checkpoint.";
export const NEEDS_FIELD =
  "is missing. It must be where the time is in the event, since only Kafka's records have their own.";

/** Returns whether the join's results would depend on how fast a file is read. */
export function usesProcessingTimeOnFiles(join: JoinSettings, inputs: SidePlans): boolean {
  const isTimed = (join.type !== "regular" && join.type !== "pair") || join.ttl !== undefined;
  const hasEventTime = SIDE_NAMES.some((side) => join[side].time !== undefined);
  return isTimed && !hasEventTime && inputs.some((input) => input?.file !== undefined);
}

/** Returns the key of the join's results, for a sink that has none of its own. */
export function findResultKey(join: JoinSettings): RecordKeySpec {
  const choices = SIDE_NAMES.map((side) => join[side].by.map((path) => formatPath([side, ...path])));
  return { choices: join.type === "cogroup" ? [["key"]] : choices, isFromInput: true };
}
