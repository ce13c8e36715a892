// The errors that clients see, with codes that map to both HTTP and gRPC.
import { BadRowError, ConfigError, ShrinkError, SidejoinError, SourceError } from "../base/errors.js";
import { formatDuration } from "../base/units.js";
import { ResultsTooLargeError } from "./request-results.js";

/** Each code's HTTP status, and its gRPC status. */
export const CODES = {
  "bad-request": [400, "INVALID_ARGUMENT"],
  "invalid-json": [400, "INVALID_ARGUMENT"],
  unauthorized: [401, "UNAUTHENTICATED"],
  forbidden: [403, "PERMISSION_DENIED"],
  "not-found": [404, "NOT_FOUND"],
  "wrong-method": [405, "UNIMPLEMENTED"],
  stalled: [408, "DEADLINE_EXCEEDED"],
  "wrong-mode": [409, "FAILED_PRECONDITION"],
  shrunk: [409, "FAILED_PRECONDITION"],
  "too-large": [413, "RESOURCE_EXHAUSTED"],
  "wrong-content-type": [415, "INVALID_ARGUMENT"],
  "invalid-config": [422, "INVALID_ARGUMENT"],
  "invalid-change": [422, "INVALID_ARGUMENT"],
  overloaded: [429, "RESOURCE_EXHAUSTED"],
  internal: [500, "INTERNAL"],
  "reload-failed": [502, "UNAVAILABLE"],
  "lookup-failed": [503, "UNAVAILABLE"],
  "not-ready": [503, "UNAVAILABLE"],
  "no-room": [507, "RESOURCE_EXHAUSTED"],
} as const;

/** This class does not extend `Error`, because overload creates many instances and stack traces are slow. */
export class ApiError {
  constructor(
    readonly code: keyof typeof CODES,
    readonly message: string,
  ) {}

  /** Returns the response body, which has the same shape as a reject. */
  toJSON(): object {
    return { _error: { code: this.code, message: this.message } };
  }
}

/** Converts an error for the client. Returns undefined for an error that sidejoin did not expect. */
export function toApiError(error: unknown): ApiError | undefined {
  if (error instanceof ApiError) return error;
  if (!(error instanceof SidejoinError)) return undefined;
  if (error instanceof ResultsTooLargeError) return new ApiError("too-large", error.message);
  return new ApiError(error instanceof SourceError ? "lookup-failed" : "bad-request", error.message);
}

/** Creates the error for `server.stallTimeout`. The timeout is appended to `problem`, as in "No data arrived for 30s". */
export function createStallError(problem: string, timeoutMs: number): ApiError {
  return new ApiError("stalled", `${problem} ${formatDuration(timeoutMs)} (server.stallTimeout).`);
}

export function toReloadError({ cause, message }: SourceError): ApiError {
  return new ApiError(cause instanceof ShrinkError ? "shrunk" : "reload-failed", message);
}

export function toPushError(table: string, error: unknown): unknown {
  if (!(error instanceof SidejoinError) || error instanceof SourceError) return error;
  if (error instanceof ConfigError) return new ApiError("wrong-mode", error.message);
  const code = error instanceof BadRowError ? "invalid-change" : "no-room";
  return new ApiError(code, `Table "${table}" took none of the changes. ${error.message}`);
}
