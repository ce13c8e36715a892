// Reads times as epoch milliseconds, with microseconds as the fraction. Events, rows and HTTP routes all use this
// module, so that one instant is one number however it is written.
import { Byte } from "../bytes.js";
import { RecordError } from "../errors.js";
import { describeKind } from "../json.js";
import { formatPath, type Path } from "../path.js";
import type { RuntimeContext } from "../runtime-context.js";
import { formatDuration } from "../units.js";
import { quote } from "../wording.js";
import type { TimeUnit } from "./counts.js";
import { readInstant } from "./dates.js";
import { isDigit, readIsoInstant } from "./iso.js";
import type { TimeOptions } from "./options.js";

/** The years 0000 to 9999. A number outside them must be in another unit. */
const [FIRST_MS, LAST_MS] = [Date.parse("0000-01-01T00:00:00Z"), Date.parse("9999-12-31T23:59:59.999Z") + 1];
/** For each unit, how many places the decimal point moves right to give microseconds. */
const MICRO_DIGITS = { s: 6, ms: 3, us: 0, ns: -3 } as const;
const COUNT = /^(-?)(\d+)(?:\.(\d+))?(?:[eE]([-+]?\d{1,2}))?$/;
/** For each unit, matches a count that is more precise than a microsecond. */
const NANO_DIGITS = { s: /\.\d{6}\d*[1-9]/, ms: /\.\d{3}\d*[1-9]/, us: /\.\d*[1-9]/, ns: /[1-9]\d{0,2}$/ };
const MICROS_LENGTH = "2024-03-01T12:30:00.123456".length;
/** A double holds every integer of this many digits. */
const EXACT_DIGITS = 15;

/** Numbers that are read as milliseconds by default, but are more likely something else. */
const LOOKALIKES = [
  { digits: /^\d{10}(\.|$)/, name: "seconds", fix: "counts seconds, give it unit: s" },
  { digits: /^(19|20)\d\d[01]\d[0-3]\d$/, name: "a date", fix: "is one, give it format: yyyyMMdd" },
  { digits: /^(19|20)\d\d[01]\d[0-3]\d{7}$/, name: "a date", fix: "is one, give it format: yyyyMMddHHmmss" },
  { digits: /^4[1-9]\d{3}(\.|$)/, name: "a spreadsheet's day", fix: "is one, save it as a date, such as 2024-03-01" },
];

export function findLookalike(number: string): { readonly name: string; readonly fix: string } | undefined {
  return LOOKALIKES.find(({ digits }) => digits.test(number));
}

export function isTime(timeMs: number): boolean {
  return timeMs >= FIRST_MS && timeMs < LAST_MS;
}

/** Returns the name that messages use for an event's time. */
export function describeTimeField({ field }: { readonly field?: Path | undefined }): string {
  return field === undefined ? "The record's timestamp" : `The time at ${formatPath(field)}`;
}

export class TimeReader {
  /** The factor from an integer to milliseconds. Undefined if the unit or the format rules out the fast path. */
  readonly #scale: number | undefined;
  #mustCheckUnit: boolean;
  /** Whether a warning about nanoseconds is still due. Only times whose relative order matters need one. */
  #warnsOfNanos: boolean;
  /** The last text and its time, cached because patterns are slow to parse and times tend to repeat. */
  #last = { text: "", timeMs: Number.NaN };

  /** `subject` starts each message: `The time at ts`. */
  constructor(
    readonly options: Pick<TimeOptions, "unit" | "format" | "zone" | "maxFuture">,
    private readonly subject: string,
    private readonly runtime: Pick<RuntimeContext, "clock" | "warn">,
    { warnsOfNanos = false } = {},
  ) {
    this.#warnsOfNanos = warnsOfNanos;
    this.#scale = options.format ? undefined : { s: 1000, ms: 1, us: undefined, ns: undefined }[options.unit ?? "ms"];
    this.#mustCheckUnit = options.unit === undefined && options.format === undefined;
  }

  /** Reads a time from a span that holds valid JSON, or is empty for an absent value. */
  fromJson(bytes: Buffer, start: number, end: number): number | RecordError {
    const inset = bytes[start] === Byte.quote && start < end ? 1 : 0;
    if (this.#warnsOfNanos && end - start > MICROS_LENGTH && isDigit(bytes[start + inset + MICROS_LENGTH]!))
      this.#checkNanos(bytes.toString("latin1", start + inset, end - inset));
    const timeMs = this.#fromBytes(bytes, start + inset, end - inset);
    if (timeMs !== undefined && timeMs < LAST_MS) return this.#validate(timeMs);
    if (start === end) return this.fromValue(undefined);
    const json = bytes.toString("utf8", start, end);
    return inset === 0 && bytes[start]! <= Byte.nine ? this.#fromText(json) : this.fromValue(JSON.parse(json));
  }

  fromValue(value: unknown): number | RecordError {
    if (Number.isInteger(value) && this.#scale === 1 && (value as number) >= 0 && (value as number) < LAST_MS) {
      return this.#validate(value as number);
    }
    if (typeof value === "string" || typeof value === "number" || typeof value === "bigint") {
      return this.#fromText(String(value));
    }
    if (value instanceof Date && !Number.isNaN(value.getTime())) return this.#fromText(value.toISOString());
    return this.#createError(`is ${value === undefined ? "absent" : describeKind(value)}. ${this.#describeForms()}`);
  }

  /** Checks the timestamp of a log record, which is in milliseconds whatever the options say. */
  fromTimestamp(timeMs: number | undefined): number | RecordError {
    this.#mustCheckUnit = false;
    if (timeMs !== undefined && timeMs >= 0 && timeMs < LAST_MS) return this.#validate(timeMs);
    return this.#createError("is absent, since there is no Kafka record with a timestamp. Give the time a field.");
  }

  /** Reads integers and ISO 8601 without creating a string. The `asof` benchmark measures this fast path. */
  #fromBytes(bytes: Buffer, start: number, end: number): number | undefined {
    if (this.#scale === undefined || start === end) return undefined;
    let count = 0;
    let at = start;
    for (; at < end && bytes[at]! >= Byte.zero && bytes[at]! <= Byte.nine; at++)
      count = count * 10 + (bytes[at]! - Byte.zero);
    if (at === end) return end - start <= EXACT_DIGITS ? count * this.#scale : undefined;
    return readIsoInstant(bytes, start, end, this.options.zone);
  }

  #fromText(text: string): number | RecordError {
    const { unit = "ms", format, zone } = this.options;
    if (text !== this.#last.text) {
      const trimmed = text.trim();
      if (this.#warnsOfNanos) this.#checkNanos(trimmed);
      const count = format === undefined ? readCount(trimmed, unit) : undefined;
      this.#last = { text, timeMs: count ?? readInstant(trimmed, zone, format) ?? Number.NaN };
    }
    const { timeMs } = this.#last;
    if (isTime(timeMs)) return this.#validate(timeMs);
    if (Number.isNaN(timeMs))
      return this.#createError(`is ${quote(text)}, which is not a valid time. ${this.#describeForms()}`);
    const problem = `is ${quote(text)}, which in ${unit} lies outside the years 0000 to 9999. Check its "unit".`;
    return this.#createError(problem);
  }

  #validate(timeMs: number): number | RecordError {
    if (this.#mustCheckUnit && timeMs > 0) this.#checkUnit(timeMs);
    const { maxFuture } = this.options;
    if (maxFuture === undefined || timeMs <= this.runtime.clock.wallTime() + maxFuture) return timeMs;
    const problem = `is ${formatTime(timeMs)}, more than ${formatDuration(maxFuture)} ahead of the clock (maxFuture).`;
    return this.#createError(problem);
  }

  #checkNanos(text: string): void {
    const { unit = "ms" } = this.options;
    const hasNanos = COUNT.test(text) ? NANO_DIGITS[unit].test(text) : /:\d\d[.,]\d{6}\d*[1-9]/.test(text);
    if (!hasNanos) return;
    this.#warnsOfNanos = false;
    const problem = `has nanoseconds, as in ${quote(text)}, and times are compared to the microsecond`;
    this.runtime.warn(`${this.subject} ${problem}. Those within one microsecond count as equal.`);
  }

  /** Warns if a time does not look like milliseconds. Only the first time is checked. */
  #checkUnit(timeMs: number): void {
    this.#mustCheckUnit = false;
    const lookalike = findLookalike(String(timeMs));
    if (lookalike === undefined) return;
    const problem = `looks like ${lookalike.name}: as milliseconds, ${timeMs} is ${formatTime(timeMs)}`;
    this.runtime.warn(`${this.subject} ${problem}. If it ${lookalike.fix}; if not, unit: ms.`);
  }

  #describeForms(): string {
    const { unit = "ms", format } = this.options;
    const iso = "ISO 8601 such as 2024-03-01T12:30:00Z";
    if (format !== undefined) return `It must follow its format, ${format.text}, or be ${iso}.`;
    return `It must be a number of ${unit} since 1970, ${iso}, or 2024-03-01 12:30:00. For any other form, give it a "format".`;
  }

  #createError(problem: string): RecordError {
    return new RecordError("invalid-time", `${this.subject} ${problem}`);
  }
}

/** Parses a count since 1970 by moving the decimal point in the text, since a double would round nanoseconds. */
function readCount(text: string, unit: TimeUnit): number | undefined {
  const [, sign, whole, fraction = "", exponent = 0] = COUNT.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const length = Math.max(0, whole.length + Number(exponent) + MICRO_DIGITS[unit]);
  const digits = (whole + fraction).slice(0, length).padEnd(length, "0");
  const [wholeMs, micros] = [Number(digits.slice(0, -3)), Number(digits.slice(-3))];
  if (sign === "") return wholeMs + micros / 1000;
  // Count forward from the previous millisecond, as a date's fraction does, so that both give the same double.
  const before = micros + Number(/[1-9]/.test((whole + fraction).slice(length)));
  return before === 0 ? 0 - wholeMs : -wholeMs - 1 + (1000 - before) / 1000;
}

/** Formats a time as ISO 8601 in UTC, without trailing zeros. */
export function formatTime(timeMs: number): string {
  const wholeMs = Math.floor(timeMs);
  const micros = String(Math.min(999, Math.round((timeMs - wholeMs) * 1000))).padStart(3, "0");
  return `${`${new Date(wholeMs).toISOString().slice(0, -1)}${micros}`.replace(/\.?0*$/, "")}Z`;
}
