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

/** Returns a pipeline's inputs and outputs, with those that flags give in their place. @throws ConfigError */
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
  own: SinkPlan | undefined,
  flags: FileFlags = {},
): SinkPlan | undefined {
  const file = own?.file;
  if (path === undefined && file === undefined) return own;
  const where = { path: path ?? file!.path, format: flags.format ?? (path === undefined ? file!.format : undefined) };
  // Another CSV is spelled as the pipeline's own would be.
  const spelling = isCsv(where as FileOutputOptions) ? file : undefined;
  const { bom = spelling?.bom, decimal = spelling?.decimal } = flags;
  return planFileSink(parseFlagOptions(fileOutputOptions, { ...spelling, type: "file", ...where, bom, decimal }, flag));
}

/** `-i`, or else standard input, is for the one side that has no input. */
function resolveSides(flags: FileFlags & ConfigFlags, inputs: PipelinePlan["inputs"]): InputPlan[] {
  const lacking = inputs.filter((input) => input === undefined).length;
  if (lacking === 2) throw new ConfigError("Neither side of the join has an input. Give at least one of them its own.");
  if (lacking === 0 && flags.input !== undefined)
    throw new ConfigError("-i is for a side of the join that has no input, and both have one.");
  const sides = inputs.map((own) => resolveInput({ ...flags, input: own ? undefined : flags.input }, own));
  if (sides.every(isStandardInput))
    throw new ConfigError("Both sides of the join would be standard input. Name a file with -i.");
  return sides;
}

/** `-i` names other files of the same kind: it keeps how the pipeline's input is spelled, and not where it is. */
function resolveInput(flags: FileFlags & ConfigFlags, own: InputPlan | undefined): InputPlan {
  if (own !== undefined && own.file === undefined && flags.input === undefined) return own;
  const given = { type: "file", path: flags.input ?? STDIO, ...parseReadingFlags(flags) };
  const { path, ...reading } = parseFlagOptions(fileSchema, given, "-i");
  if (flags.input === undefined && own?.file)
    return planFileInput({ ...own.file.options, ...reading }, own.file.locate);
  const { encoding, delimiter, header, nullValue, quote, escape: escaping } = own?.file?.options ?? {};
  const options = { encoding, delimiter, header, nullValue, quote, escape: escaping, ...reading, path };
  return planFileInput(options, (named) => named);
}
