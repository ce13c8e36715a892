// What is wrong with a piece of text that should be one JSON object, in words that serve events and rows alike.
import { Byte } from "../../base/bytes.js";
import { RecordError } from "../../base/errors.js";
import { formatSize } from "../../base/units.js";
import { quote } from "../../base/wording.js";
import { FAULT_AT, FAULT_FLAGS, FLAGS, Flag, type Scanner, type Tape, WHOLE } from "../../kernel/scanner.js";
import { compact } from "../../kernel/text.js";
import type { Frames } from "../frames.js";

/** Objects that have been scanned. Those with a fault have empty cells. */
export interface ValidatedObjects {
  readonly bytes: Buffer;
  readonly tape: Tape;
  readonly faults: Map<number, RecordError>;
}

export interface ValidationOptions {
  readonly scanner: Pick<Scanner, "scan">;
  readonly maxDepth: number;
  /** An object with any of these flags loses the white space between its tokens. */
  readonly compactIf: number;
}

/** Scans text from outside, in which each span should be one object. */
export function validateObjects(
  frames: Pick<Frames, "bytes" | "spans" | "faults">,
  check: ValidationOptions,
): ValidatedObjects {
  const { bytes } = frames;
  const faults = new Map(frames.faults);
  const spans = faults.size === 0 ? frames.spans : frames.spans.slice();
  for (const i of faults.keys()) spans.fill(0, i * 2, i * 2 + 2);
  const tape = check.scanner.scan(bytes, spans, check.maxDepth);
  const { words, stride } = tape;
  const loose: number[] = [];
  const unfit = FAULT_FLAGS | Flag.notObject;
  const end = (tape.flags & (unfit | check.compactIf)) === 0 ? 0 : words.length;
  for (let i = 0, record = 0; record < end; i++, record += stride) {
    const flags = words[record + FLAGS]!;
    if ((flags & unfit) !== 0) {
      if (!faults.has(i))
        faults.set(i, faultOf(bytes, spans[i * 2]!, spans[i * 2 + 1]!, words.subarray(record), check));
    } else if ((flags & check.compactIf) !== 0) {
      loose.push(i);
    }
  }
  if (loose.length === 0) return { bytes, tape, faults };

  const values = new Uint32Array(loose.length * 2);
  for (const [at, i] of loose.entries()) values.set(words.subarray(i * stride + WHOLE, i * stride + WHOLE + 2), at * 2);
  const compacted = compact(bytes, values);
  const tight = spans.slice();
  for (const [at, i] of loose.entries()) tight.set(compacted.spans.subarray(at * 2, at * 2 + 2), i * 2);
  return { bytes: compacted.bytes, tape: check.scanner.scan(compacted.bytes, tight, check.maxDepth), faults };
}

function faultOf(
  bytes: Buffer,
  start: number,
  end: number,
  record: Uint32Array,
  { maxDepth }: ValidationOptions,
): RecordError {
  const flags = record[FLAGS]!;
  const at = record[FAULT_AT]!;
  if (flags & Flag.tooDeep) {
    return new RecordError("too-large", `Nested more than ${maxDepth} deep. Raise limits.maxDepth if that is meant.`);
  }
  if (flags & Flag.badUtf8) return new RecordError("invalid-json", NOT_UTF8, true);
  if (!(flags & Flag.badSyntax)) return createNotObjectError(describeKindAt(bytes, record[WHOLE]!));
  if (at >= end) return new RecordError("invalid-json", "Not valid JSON: it ends too soon.");
  const found = quote(bytes.toString("utf8", at, Math.min(end, at + 12)));
  return new RecordError("invalid-json", `Not valid JSON: unexpected ${found} at byte ${at - start + 1}.`);
}

export const NOT_UTF8 =
  'The text is not UTF-8. Save it as UTF-8, or set "encoding" (or --encoding) to what it is, such as windows-1252.';

export function createNotObjectError(kind: string): RecordError {
  return new RecordError("invalid-event", `Expected a JSON object, and found ${kind}.`);
}

export function createTooLongError(maxBytes: number): RecordError {
  return new RecordError(
    "too-large",
    `Longer than ${formatSize(maxBytes)}. Raise limits.maxEventBytes if that is meant.`,
  );
}

/** As `kindOf`, for the valid value that starts here. */
export function describeKindAt(bytes: Buffer, start: number): string {
  const first = bytes[start]!;
  if (first === Byte.null) return "null";
  if (first === Byte.quote) return "a string";
  if (first === Byte.openArray) return "an array";
  if (first === Byte.openObject) return "an object";
  return first <= Byte.nine ? "a number" : "a boolean";
}
