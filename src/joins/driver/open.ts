// Connects a pipeline's join to its two inputs.

import { ConfigError } from "../../base/errors.js";
import { toColumnName } from "../../base/path.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { describeTimeField, TimeReader } from "../../base/time/reader.js";
import { isCdc } from "../../formats/cdc/options.js";
import { createChangeDecoder } from "../../formats/cdc/registry.js";
import { RowNormalizer } from "../../formats/rows/normalizer.js";
import { CHANGELOG_OPS } from "../../formats/rows/ops.js";
import type { InputColumns } from "../../model/io.js";
import type { InputPlan, PipelineInput } from "../../streams/contract.js";
import type { JoinSettings, SidePlans, SideSettings } from "../options.js";
import { SIDE_NAMES } from "../strategies/strategy.js";
import { Checkpointer } from "./checkpointer.js";
import { JoinDriver } from "./driver.js";
import { type JoinContext, resumeJoin } from "./resume.js";
import { SideDecoder } from "./side-decoder.js";
import type { Split } from "./split-reader.js";

/**
 * Returns the results of a join as an input. It reads nothing yet, but takes memory from the budget until it is closed.
 * @throws SidejoinError if an input does not exist.
 */
export async function openJoin(join: JoinSettings, inputs: SidePlans, context: JoinContext): Promise<PipelineInput> {
  const { runtime } = context;
  if (inputs[0]?.connectPartitions !== undefined) {
    const { splits, checkpoints, stats, close } = await resumeJoin(join, inputs as InputPlan[], context);
    const driver = createDriver(join, splits, context, new Checkpointer(checkpoints, runtime.clock));
    return { ...driver, stats, leave: close };
  }

  const sides: PipelineInput[] = [];
  try {
    for (const [i, name] of SIDE_NAMES.entries()) {
      const fix = `Give it one in the config, or as run({ ${name} }).`;
      if (inputs[i] === undefined) throw new ConfigError(`The join's ${name} side has no input. ${fix}`);
      sides.push(await inputs[i].open(runtime, listSideColumns(join[name])));
    }
  } catch (error) {
    for (const side of sides) side.close();
    throw error;
  }
  // A file waits for the first event of a pipe that is slow to start. Otherwise all the pipe's events would be late.
  const holdsStart = inputs.some((input) => input!.file !== undefined && input!.isBounded);
  const splits = sides.map((events, i) => [{ events, isBounded: inputs[i]!.isBounded, holdsStart }]);
  const progress = (): number | undefined => {
    const [left, right] = sides.map((side) => side.progress?.());
    return left === undefined || right === undefined ? undefined : (left + right) / 2;
  };
  return { ...createDriver(join, splits, context), progress };
}

function createDriver(
  join: JoinSettings,
  splits: readonly (readonly Split[])[],
  { counters, runtime }: JoinContext,
  checkpointer?: Checkpointer,
): PipelineInput {
  const [left, right] = SIDE_NAMES.map((name, side) => ({
    splits: splits[side]!,
    decoder: createDecoder(name, join, runtime),
    policy: join[name].time,
  }));
  const spec = { kind: join, changing: SIDE_NAMES.map((name) => join[name].changeFormat !== undefined) };
  const driver = new JoinDriver(spec, [left!, right!], counters, runtime, checkpointer);
  return {
    read: (max) => driver.read(max),
    // A cogroup's sides are lists, each of which is one cell of a CSV.
    peek: () => driver.peek().then((samples) => (join.type === "cogroup" ? {} : { samples })),
    finish: () => driver.finish(),
    close: () => driver.close(),
  };
}

function listSideColumns({ by, time, key = [] }: SideSettings): InputColumns {
  const otherColumns = [...(time?.field ? [toColumnName(time.field)] : []), ...key];
  return { keyColumns: by.map(toColumnName), otherColumns, laterKeyColumns: otherColumns };
}

function createDecoder(name: (typeof SIDE_NAMES)[number], join: JoinSettings, runtime: RuntimeContext): SideDecoder {
  const side = join[name];
  const { by, time, key } = side;
  const { limits } = runtime;
  const warn = (message: string): void => runtime.warn(`The join's ${name} side: ${message}`);
  const normalizer = key && new RowNormalizer({ key, ops: isCdc(side) ? undefined : CHANGELOG_OPS }, limits);
  const schema = {
    by: by.map(toColumnName),
    time: time && {
      field: time.field && toColumnName(time.field),
      reader: new TimeReader(time, describeTimeField(time), runtime, { warnsOfNanos: true }),
    },
    changes: normalizer && {
      key,
      decode: createChangeDecoder(side, { normalizer, commitTimes: undefined, limits, warn }),
    },
    includesKey: join.type === "cogroup",
  };
  return new SideDecoder(schema, limits);
}
