// Who waits for a lookup, and for how long. Only requests have callers; the events of a file or a topic have none.
import type { Clock } from "./clock.js";
import { ConfigError, SourceError } from "./errors.js";
import { DURATION_FORM, formatDuration, parseDuration } from "./units.js";

/** The client of a request, or the code that has called the library. */
export interface Caller {
  /** Whether the caller has left before its answer. Work whose callers have all gone is dropped before it is sent. */
  readonly isGone: boolean;
  /** The caller's span, if it is being traced. */
  readonly trace?: TraceContext | undefined;
  /** Adds a listener for the caller's leaving, and returns a function that removes it. */
  onGone?(listener: () => void): () => void;
}

/** The ids of a span, as OpenTelemetry's `SpanContext` has them. They can be sent to another thread. */
export interface TraceContext {
  readonly traceId: string;
  readonly spanId: string;
  readonly traceFlags: number;
}

/** When a caller stops waiting. A lookup that has no answer by then is an outage, for that caller alone. */
export interface Deadline {
  /** On the monotonic clock. */
  readonly atMs: number;
  readonly timeoutMs: number;
}

/** The time is rounded up to a whole millisecond, so that requests that arrive together can share a batch. */
export function createDeadline(timeoutMs: number | undefined, clock: Pick<Clock, "now">): Deadline | undefined {
  return timeoutMs === undefined ? undefined : { atMs: Math.ceil(clock.now() + timeoutMs), timeoutMs };
}

/** Parses a caller's timeout, which messages call `name`. @throws ConfigError */
export function parseTimeout(given: unknown, name: string): number | undefined {
  if (given === undefined) return undefined;
  const timeoutMs = parseDuration(given);
  if (timeoutMs !== undefined && timeoutMs >= 0) return timeoutMs;
  throw new ConfigError(`${name} must be ${DURATION_FORM}.`);
}

export function createDeadlineError(table: string, { timeoutMs }: Deadline): SourceError {
  return new SourceError(table, new Error(`no answer within the caller's timeout of ${formatDuration(timeoutMs)}.`));
}
