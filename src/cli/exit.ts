import { ClosedPipeError, ConfigError, SidejoinError } from "../base/errors.js";

export const Exit = { done: 0, failed: 1, badUsage: 2, rejects: 3 } as const;

/** Prints the error, and returns the exit code. Only an unexpected error is printed with its stack trace. */
export function reportFailure(error: unknown): number {
  if (error instanceof ClosedPipeError) return Exit.done;
  if (error instanceof ConfigError) for (const problem of error.problems) console.error(`error: ${problem}`);
  else if (error instanceof SidejoinError) console.error(`error: ${error.message}`);
  else console.error("error:", error);
  return chooseExitCode(error);
}

export function chooseExitCode(error: unknown): number {
  return error instanceof ConfigError ? Exit.badUsage : Exit.failed;
}
