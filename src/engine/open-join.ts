// Puts a pipeline's join together with its two inputs.

import { ConfigError } from "../base/errors.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { subjectOf, TimeReader } from "../base/time/reader.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import type { JoinSettings, SideSettings } from "../config/join-options.js";
import { isCdc } from "../config/schema.js";
import { changeDecoder } from "../formats/cdc/registry.js";
import { RowNormalizer } from "../formats/rows/normalizer.js";
import { CHANGELOG_OPS } from "../formats/rows/ops.js";
import type { FileOptions } from "../io/files/options.js";
import type { Locate } from "../io/net/endpoint.js";
import { isPipe } from "../io/storage/local.js";
import { localPathOf } from "../io/storage/location.js";
import type { JoinCounters } from "../joins/driver/counters.js";
import { JoinDriver } from "../joins/driver/driver.js";
import type { SideInput } from "../joins/driver/side.js";
import { SideDecoder } from "../joins/driver/side-events.js";
import type { Split } from "../joins/driver/split-reader.js";
import type { JoinSpec } from "../joins/join.js";
import { SIDE_NAMES } from "../joins/strategies/strategy.js";
import { columnOf } from "../lookup/input-columns.js";
import type { Input } from "../model/batch.js";
import { type FileInput, openInput } from "../streams/file/input.js";
import { type Values, valueInput } from "../streams/object-input.js";

/** Files, with what makes their paths ones that can be opened. */
export interface Located<Options = FileOptions> {
  readonly input: Options;
  readonly locate: Locate;
}

/** Where a side's events come from. */
export type SideOrigin = Located | { readonly values: Values };

export interface OpenedJoin {
  /** It takes memory from the budget until it is closed. */
  start(counters: JoinCounters): JoinDriver;
  /** The share of its files that has been read, if that is known. */
  progress(): number | undefined;
}

/** A side's own input, if it has one. @throws ConfigError if that is a topic. */
export function originOf({ input }: SideSettings, locate: Locate): SideOrigin | undefined {
  if (input?.type === "kafka")
    throw new ConfigError("A join of Kafka topics is run by the command. Use sidejoin run, or give run() both sides.");
  return input && (input.type === "file" ? { input, locate } : { values: input.changes });
}

/** It finds the sides' files, and reads none yet. @throws SidejoinError if there are none. */
export async function openJoin(
  join: JoinSettings,
  origins: readonly (SideOrigin | undefined)[],
  runtime: RuntimeContext,
): Promise<OpenedJoin> {
  const sides: (Split & Pick<FileInput, "progress">)[] = [];
  const close = (): void => {
    for (const { events } of sides) events.close();
  };
  try {
    for (const [i, name] of SIDE_NAMES.entries()) {
      const origin = origins[i];
      if (origin === undefined)
        throw new ConfigError(
          `The join's ${name} side has no input. Give it one in the config, or as run({ ${name} }).`,
        );
      sides.push(await inputOf(origin, join[name], runtime));
    }
  } catch (error) {
    close();
    throw error;
  }
  // A file can wait for a pipe that is slow to start, all of whose events would otherwise be late.
  const holdsStart = sides.some(({ isBounded }, i) => isBounded && "input" in origins[i]!);
  const [left, right] = SIDE_NAMES.map((name, i) => sideOf(name, [{ ...sides[i]!, holdsStart }], join, runtime));
  return {
    start: (counters) => new JoinDriver(specOf(join), [left!, right!], counters, runtime),
    progress: () =>
      sides.some((side) => side.progress() === undefined)
        ? undefined
        : (sides[0]!.progress()! + sides[1]!.progress()!) / 2,
  };
}

export function specOf(join: JoinSettings): JoinSpec {
  return { kind: join, changing: SIDE_NAMES.map((name) => join[name].changeFormat !== undefined) };
}

export function sideOf(
  name: (typeof SIDE_NAMES)[number],
  parts: readonly Split[],
  join: JoinSettings,
  runtime: RuntimeContext,
): SideInput {
  return { parts, reader: readerOf(name, join, runtime), timing: join[name].time };
}

async function inputOf(
  origin: SideOrigin,
  side: SideSettings,
  runtime: RuntimeContext,
): Promise<{ events: Input<ByteBatch>; isBounded: boolean; progress(): number | undefined }> {
  if ("values" in origin) {
    return {
      events: valueInput(origin.values, runtime),
      isBounded: Symbol.iterator in origin.values,
      progress: () => undefined,
    };
  }
  const otherColumns = [...(side.time?.field ? [columnOf(side.time.field)] : []), ...(side.key ?? [])];
  const columns = { keyColumns: side.by.map(columnOf), otherColumns, laterKeyColumns: otherColumns };
  const { events, progress } = await openInput(origin.input, columns, { locate: origin.locate, runtime });
  return { events, progress, isBounded: !isPipe(localPathOf(origin.input.path, origin.locate)) };
}

function readerOf(name: (typeof SIDE_NAMES)[number], join: JoinSettings, runtime: RuntimeContext): SideDecoder {
  const side = join[name];
  const { by, time, key } = side;
  const { limits } = runtime;
  const warn = (message: string): void => runtime.warn(`The join's ${name} side: ${message}`);
  const normalizer = key && new RowNormalizer({ key, ops: isCdc(side) ? undefined : CHANGELOG_OPS }, limits);
  const shape = {
    by: by.map(columnOf),
    time: time && {
      field: time.field && columnOf(time.field),
      reader: new TimeReader(time, subjectOf(time), runtime, { warnsOfNanos: true }),
    },
    changes: normalizer && { key, decode: changeDecoder(side, { normalizer, commitTimes: undefined, limits, warn }) },
    showsKey: join.type === "cogroup",
  };
  return new SideDecoder(shape, limits);
}
