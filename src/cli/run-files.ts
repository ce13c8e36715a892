// The files that a run reads and writes, from its flags and else from its pipeline.
import { fstatSync, statSync } from "node:fs";
import { resolve } from "node:path";
import type { RunInput } from "../app/open-input.js";
import type { RunEnds } from "../app/pipeline-run.js";
import type { JoinSettings } from "../config/join-options.js";
import type { LoadedConfig } from "../config/load.js";
import { ConfigError } from "../core/errors.js";
import { type FileOptions, fileSchema } from "../streams/file-options.js";
import type { Locate } from "../streams/network/endpoint.js";
import { canResume, isCsv, type OutputOptions, outputOptions } from "../streams/outputs.js";
import { localStorage, STDIO } from "../streams/storage/local.js";
import { localPathOf } from "../streams/storage/location.js";
import { select } from "../streams/storage/selection.js";
import { type ConfigFlags, optionsOfFlags, readingOfFlags } from "./flag-config.js";

export interface FileFlags {
  readonly input?: string;
  readonly output?: string;
  readonly format?: string;
  readonly bom?: boolean;
  readonly decimal?: string;
  readonly rejects?: string;
  readonly stats?: string;
}

/** @throws ConfigError if a flag is unsound. */
export function filesOf(flags: FileFlags & ConfigFlags, config: LoadedConfig, pipeline: string): RunEnds {
  const settings = config.settings.pipelines[pipeline]!;
  const outputOf = (
    path: string | undefined,
    flag: string,
    own: OutputOptions | undefined,
    given: Pick<FileFlags, "format" | "bom" | "decimal"> = {},
  ) => {
    if (path === undefined && own === undefined) return undefined;
    const where =
      path === undefined
        ? { path: config.locate(own!.path), format: given.format ?? own!.format }
        : { path, format: given.format };
    // Another file of the same format is spelled as the pipeline's own would be.
    const spelling = isCsv(where) ? own : undefined;
    const { bom = spelling?.bom, decimal = spelling?.decimal } = given;
    return optionsOfFlags(outputOptions, { ...spelling, type: "file", ...where, bom, decimal }, flag);
  };
  const fileOf = (end: RunEnds["output" | "rejects"]) => (end?.type === "file" ? end : undefined);
  const output =
    outputOf(flags.output ?? (settings.output ? undefined : STDIO), "-o", fileOf(settings.output), flags) ??
    settings.output!;
  const rejects = outputOf(flags.rejects, "--rejects", fileOf(settings.rejects)) ?? settings.rejects;
  const inputs = settings.join
    ? sidesOf(flags, settings.join, config.locate)
    : [inputOf(flags, settings.input, config.locate)];
  const piped = Object.entries(config.settings.tables).find(
    ([, { source }]) => "path" in source && source.path === STDIO,
  );
  if (piped !== undefined && inputs.some(isStandardInput))
    throw new ConfigError(`Table "${piped[0]}" reads standard input, so the events cannot. Name their file with -i.`);
  if (inputs[0]!.input.type === "kafka") checkResumable(pipeline, { output, rejects });
  return { inputs, output, rejects };
}

/** What has been read from Kafka is not read again, so none of it may go where it is lost or overwritten. */
function checkResumable(pipeline: string, ends: Omit<RunEnds, "inputs">): void {
  const subject = `Pipeline "${pipeline}" reads Kafka`;
  if (ends.rejects === undefined)
    throw new ConfigError(`${subject}, and so needs "rejects": a topic or a file in which bad events are kept.`);
  for (const end of Object.values(ends)) {
    if (end?.type === "file" && !canResume(end))
      throw new ConfigError(`${subject}, and so adds to its files from run to run. ${end.path} must be plain NDJSON.`);
  }
}

export function isStandardInput({ input }: RunInput): boolean {
  return input.type === "file" && input.path === STDIO;
}

/** `runs` are by pipeline. @throws ConfigError if a file would be written over another. */
export async function refuseOverwrites(
  runs: ReadonlyMap<string, RunEnds>,
  config: LoadedConfig,
  stats?: string,
): Promise<void> {
  const reads: Use[] = [["the config", config.file]];
  const writes: Use[] = [];
  const add = (role: string, paths: readonly Use[1][]): unknown =>
    reads.push(...paths.map((path): Use => [role, path]));
  for (const { source } of Object.values(config.settings.tables)) {
    if ("path" in source) add("a table", await localFilesOf(source, config.locate));
  }
  for (const [pipeline, { inputs, output, rejects }] of runs) {
    const whose = runs.size > 1 ? ` of "${pipeline}"` : "";
    const maps = config.settings.pipelines[pipeline]!.steps.map((step) => ("map" in step ? step.map : undefined));
    add("a map's module", maps.filter((map) => typeof map === "string").map(config.locate));
    for (const { input, locate } of inputs)
      if (input.type === "file")
        add(`the input${whose}`, input.path === STDIO ? [0] : await localFilesOf(input, locate));
    if (output.type === "file") writes.push([`the output${whose}`, output.path === STDIO ? 1 : output.path]);
    writes.push([`the file for rejects${whose}`, rejects?.type === "file" ? rejects.path : undefined]);
  }
  refuseClashes(reads, [...writes, ["the file for --stats", stats]]);
}

/** `-i`, or else standard input, is for the one side that has no input. */
function sidesOf(flags: FileFlags & ConfigFlags, join: JoinSettings, locate: Locate): RunInput[] {
  const inputs = [join.left.input, join.right.input] as (RunInput["input"] | undefined)[];
  const lacking = inputs.filter((input) => input === undefined).length;
  if (lacking === 2) throw new ConfigError("Neither side of the join has an input. Give at least one of them its own.");
  if (lacking === 0 && flags.input !== undefined)
    throw new ConfigError("-i is for a side of the join that has no input, and both have one.");
  const sides = inputs.map((own) => inputOf({ ...flags, input: own ? undefined : flags.input }, own, locate));
  if (sides.every(isStandardInput))
    throw new ConfigError("Both sides of the join would be standard input. Name a file with -i.");
  return sides;
}

/** `-i` names other files of the same kind: it keeps how the pipeline's input is spelled, and not where it is. */
function inputOf(flags: FileFlags & ConfigFlags, given: RunInput["input"] | undefined, locate: Locate): RunInput {
  if (given?.type === "kafka" && flags.input === undefined) return { input: given, locate };
  const own = given?.type === "file" ? given : undefined;
  const { path, ...reading } = optionsOfFlags(
    fileSchema,
    { type: "file", path: flags.input ?? STDIO, ...readingOfFlags(flags) },
    "-i",
  );
  if (flags.input === undefined && own !== undefined) return { input: { ...own, ...reading }, locate };
  const { encoding, delimiter, header, nullValue, quote, escape: escaping } = own ?? {};
  const input = { encoding, delimiter, header, nullValue, quote, escape: escaping, ...reading, path };
  return { input, locate: (named: string) => named };
}

export async function localFilesOf(options: FileOptions, locate: Locate): Promise<string[]> {
  const path = localPathOf(options.path, locate);
  if (path === undefined || path === STDIO) return [];
  const selecting = select(
    { storage: localStorage, path },
    options.partition === "latest",
    new AbortController().signal,
  );
  // Whatever is wrong with the path, reading it will tell.
  return selecting.then(
    ({ files }) => files.map(({ entry }) => entry.path),
    () => [path],
  );
}

/** A number is a standard stream, which the shell may have opened on a file. */
type Use = readonly [role: string, path: string | number | undefined];

function refuseClashes(reads: readonly Use[], writes: readonly Use[]): void {
  const roles = new Map(reads.map(([role, path]) => [identityOf(path), role]));
  for (const [role, path] of writes) {
    const identity = identityOf(path);
    if (identity !== undefined && roles.has(identity)) {
      const name = path === 1 ? "Standard output" : path;
      throw new ConfigError(`${name} is ${roles.get(identity)}, and so cannot be ${role} too. Write to another file.`);
    }
    roles.set(identity, role);
  }
}

/** The same for two paths that lead to one file. Undefined for what any number may write to, such as /dev/null. */
function identityOf(path: Use[1]): string | undefined {
  if (path === undefined || path === STDIO) return undefined;
  try {
    const stats = typeof path === "number" ? fstatSync(path, { bigint: true }) : statSync(path, { bigint: true });
    return stats.isFile() ? `${stats.dev}:${stats.ino}` : undefined;
  } catch {
    return typeof path === "number" ? undefined : resolve(path);
  }
}
