import { ConfigError } from "../base/errors.js";
import type { PipelineSettings } from "../config/schema.js";
import { isPipe, STDIO } from "../io/storage/local.js";
import { localPathOf } from "../io/storage/location.js";
import { canResume } from "../streams/file/output-options.js";
import type { RunInput } from "./open-input.js";

/** The paths of its outputs are ready to open. */
export interface PipelineIO {
  /** One, or those of a join's two sides. */
  readonly inputs: readonly RunInput[];
  readonly output: NonNullable<PipelineSettings["output"]>;
  readonly rejects: PipelineSettings["rejects"];
}

/** Whether it goes on where the last run left its input, and so must keep what that one wrote. */
export function isResumed({ inputs }: PipelineIO): boolean {
  return inputs[0]!.input.type === "kafka";
}

/** Whether it comes to an end, and can be run again. Nobody then waits for its results one by one. */
export function readsOnlyFiles({ inputs }: PipelineIO): boolean {
  return inputs.every(({ input, locate }) => input.type === "file" && !isPipe(localPathOf(input.path, locate)));
}

/** What has been read from Kafka is not read again, so none of it may go where it is lost or overwritten. @throws ConfigError */
export function checkResumable(pipeline: string, ends: PipelineIO): void {
  if (!isResumed(ends)) return;
  const subject = `Pipeline "${pipeline}" reads Kafka`;
  if (ends.rejects === undefined)
    throw new ConfigError(`${subject}, and so needs "rejects": a topic or a file in which bad events are kept.`);
  for (const end of [ends.output, ends.rejects]) {
    if (end?.type === "file" && !canResume(end))
      throw new ConfigError(`${subject}, and so adds to its files from run to run. ${end.path} must be plain NDJSON.`);
  }
}

export function isStandardInput({ input }: RunInput): boolean {
  return input.type === "file" && input.path === STDIO;
}
