import { ConfigError } from "../base/errors.js";
import type { JoinSettings } from "../config/join-options.js";
import type { LoadedConfig } from "../config/load.js";
import { tableFilesOf } from "../engine/local-files.js";
import type { RunInput } from "../engine/open-input.js";
import { checkResumable, isStandardInput, type PipelineIO } from "../engine/pipeline-io.js";
import { fileSchema } from "../io/files/options.js";
import type { Locate } from "../io/net/endpoint.js";
import { STDIO } from "../io/storage/local.js";
import { type FileOutputOptions, fileOutputOptions, isCsv } from "../streams/file/output-options.js";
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
export function endsOf(flags: FileFlags & ConfigFlags, config: LoadedConfig, pipeline: string): PipelineIO {
  const settings = config.settings.pipelines[pipeline]!;
  const outputOf = (
    path: string | undefined,
    flag: string,
    own: FileOutputOptions | undefined,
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
    return optionsOfFlags(fileOutputOptions, { ...spelling, type: "file", ...where, bom, decimal }, flag);
  };
  const fileOf = (end: PipelineIO["output" | "rejects"]) => (end?.type === "file" ? end : undefined);
  const output =
    outputOf(flags.output ?? (settings.output ? undefined : STDIO), "-o", fileOf(settings.output), flags) ??
    settings.output!;
  const rejects = outputOf(flags.rejects, "--rejects", fileOf(settings.rejects)) ?? settings.rejects;
  const inputs = settings.join
    ? sidesOf(flags, settings.join, config.locate)
    : [inputOf(flags, settings.input, config.locate)];
  const piped = tableFilesOf(config).find(([, { path }]) => path === STDIO);
  if (piped !== undefined && inputs.some(isStandardInput))
    throw new ConfigError(`Table "${piped[0]}" reads standard input, so the events cannot. Name their file with -i.`);
  const ends = { inputs, output, rejects };
  checkResumable(pipeline, ends);
  return ends;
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
