import { ConfigError } from "../base/errors.js";
import type { PipelinePlan } from "../config/pipeline-plan.js";
import { checkResumable, isStandardInput, type PipelineIO } from "../engine/pipeline-io.js";
import type { Plan } from "../engine/plan.js";
import { fileSchema } from "../io/files/options.js";
import { STDIO } from "../io/storage/local.js";
import type { InputPlan, SinkPlan } from "../streams/contract.js";
import { planFileInput } from "../streams/file/input.js";
import { type FileOutputOptions, fileOutputOptions, isCsv } from "../streams/file/output-options.js";
import { planFileSink } from "../streams/file/sink.js";
import { type ConfigFlags, parseFlagOptions, parseReadingFlags } from "./flag-config.js";

export interface FileFlags {
  readonly input?: string;
  readonly output?: string;
  readonly format?: string;
  readonly bom?: boolean;
  readonly decimal?: string;
  readonly rejects?: string;
  readonly stats?: string;
}

/** Returns a pipeline's inputs and outputs, where flags override the config. @throws ConfigError */
export function resolveIO(flags: FileFlags & ConfigFlags, plan: Plan, pipeline: PipelinePlan): PipelineIO {
  const output = resolveSink(flags.output ?? (pipeline.output ? undefined : STDIO), "-o", pipeline.output, flags)!;
  const rejects = resolveSink(flags.rejects, "--rejects", pipeline.rejects);
  const inputs = pipeline.join ? resolveSides(flags, pipeline.inputs) : [resolveInput(flags, pipeline.inputs[0])];
  const piped = [...plan.tables.values()].find(({ file }) => file?.path === STDIO);
  if (piped !== undefined && inputs.some(isStandardInput))
    throw new ConfigError(`Table "${piped.name}" reads standard input, so the events cannot. Name their file with -i.`);
  const io = { inputs, output, rejects };
  checkResumable(pipeline.name, io);
  return io;
}

function resolveSink(
  path: string | undefined,
  flag: string,
  configured: SinkPlan | undefined,
  flags: FileFlags = {},
): SinkPlan | undefined {
  const file = configured?.file;
  if (path === undefined && file === undefined) return configured;
  const where = { path: path ?? file!.path, format: flags.format ?? (path === undefined ? file!.format : undefined) };
  // A CSV file named by a flag keeps the dialect of the pipeline's configured file.
  const dialect = isCsv(where as FileOutputOptions) ? file : undefined;
  const { bom = dialect?.bom, decimal = dialect?.decimal } = flags;
  return planFileSink(parseFlagOptions(fileOutputOptions, { ...dialect, type: "file", ...where, bom, decimal }, flag));
}

/** Resolves a join's inputs. The one side without a configured input reads `-i`, or else standard input. */
function resolveSides(flags: FileFlags & ConfigFlags, inputs: PipelinePlan["inputs"]): InputPlan[] {
  const lacking = inputs.filter((input) => input === undefined).length;
  if (lacking === 2) throw new ConfigError("Neither side of the join has an input. Give at least one of them its own.");
  if (lacking === 0 && flags.input !== undefined)
    throw new ConfigError("-i is for a side of the join that has no input, and both have one.");
  const sides = inputs.map((configured) =>
    resolveInput({ ...flags, input: configured ? undefined : flags.input }, configured),
  );
  if (sides.every(isStandardInput))
    throw new ConfigError("Both sides of the join would be standard input. Name a file with -i.");
  return sides;
}

/** Resolves one input. `-i` replaces the configured location, but keeps the configured encoding and CSV dialect. */
function resolveInput(flags: FileFlags & ConfigFlags, configured: InputPlan | undefined): InputPlan {
  if (configured !== undefined && configured.file === undefined && flags.input === undefined) return configured;
  const given = { type: "file", path: flags.input ?? STDIO, ...parseReadingFlags(flags) };
  const { path, ...reading } = parseFlagOptions(fileSchema, given, "-i");
  if (flags.input === undefined && configured?.file)
    return planFileInput({ ...configured.file.options, ...reading }, configured.file.locate);
  const { encoding, delimiter, header, nullValue, quote, escape: escaping } = configured?.file?.options ?? {};
  const options = { encoding, delimiter, header, nullValue, quote, escape: escaping, ...reading, path };
  return planFileInput(options, (named) => named);
}
