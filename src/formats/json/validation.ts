// Validates text that should be one JSON object. The messages suit both events and rows.
import { Byte } from "../../base/bytes.js";
import { RecordError } from "../../base/errors.js";
import { formatSize } from "../../base/units.js";
import { quote } from "../../base/wording.js";
import { FAULT_AT, FAULT_FLAGS, FLAGS, Flag, type Scanner, type Tape, WHOLE } from "../../kernel/scanner.js";
import { compact } from "../../kernel/text.js";
import type { FrameTexts } from "../frames.js";

/** Scanned objects. An invalid object has empty cells on the tape. */
export interface ValidatedObjects {
  readonly bytes: Buffer;
  readonly tape: Tape;
  readonly faults: Map<number, RecordError>;
}

export interface ValidationOptions {
  readonly scanner: Pick<Scanner, "scan">;
  readonly maxDepth: number;
  /** An object with any of these scan flags has the white space between its tokens removed. */
  readonly compactIf: number;
}

/** Scans and validates untrusted text, in which each span should be one object. */
export function validateObjects(frames: FrameTexts, options: ValidationOptions): ValidatedObjects {
  const { scanner, maxDepth, compactIf } = options;
  const { bytes } = frames;
  const faults = new Map(frames.faults);
  const spans = faults.size === 0 ? frames.spans : frames.spans.slice();
  for (const i of faults.keys()) spans.fill(0, i * 2, i * 2 + 2);
  const tape = scanner.scan(bytes, spans, maxDepth);
  const { words, stride } = tape;
  const toCompact: number[] = [];
  const invalidFlags = FAULT_FLAGS | Flag.notObject;
  const end = (tape.flags & (invalidFlags | compactIf)) === 0 ? 0 : words.length;
  for (let i = 0, record = 0; record < end; i++, record += stride) {
    const flags = words[record + FLAGS]!;
    if ((flags & invalidFlags) === 0) {
      if ((flags & compactIf) !== 0) toCompact.push(i);
    } else if (!faults.has(i)) {
      faults.set(i, createScanError(bytes, spans[i * 2]!, spans[i * 2 + 1]!, words.subarray(record), maxDepth));
    }
  }
  if (toCompact.length === 0) return { bytes, tape, faults };

  const values = new Uint32Array(toCompact.length * 2);
  for (const [at, i] of toCompact.entries())
    values.set(words.subarray(i * stride + WHOLE, i * stride + WHOLE + 2), at * 2);
  const compacted = compact(bytes, values);
  const compactSpans = spans.slice();
  for (const [at, i] of toCompact.entries()) compactSpans.set(compacted.spans.subarray(at * 2, at * 2 + 2), i * 2);
  return { bytes: compacted.bytes, tape: scanner.scan(compacted.bytes, compactSpans, maxDepth), faults };
}

function createScanError(bytes: Buffer, start: number, end: number, cells: Uint32Array, maxDepth: number): RecordError {
  const flags = cells[FLAGS]!;
  const at = cells[FAULT_AT]!;
  if (flags & Flag.tooDeep) {
    return new RecordError(
      "too-large",
      `Nested more than ${maxDepth} deep. Raise limits.maxDepth if that is intended.`,
    );
  }
  if (flags & Flag.badUtf8) return new RecordError("invalid-json", NOT_UTF8, true);
  if (!(flags & Flag.badSyntax)) return createNotObjectError(describeKindAt(bytes, cells[WHOLE]!));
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
  const message = `Longer than ${formatSize(maxBytes)}. Raise limits.maxEventBytes if that is intended.`;
  return new RecordError("too-large", message);
}

/** Returns what `describeKind` would for the valid JSON value at `start`, without parsing it. */
export function describeKindAt(bytes: Buffer, start: number): string {
  const first = bytes[start]!;
  if (first === Byte.null) return "null";
  if (first === Byte.quote) return "a string";
  if (first === Byte.openArray) return "an array";
  if (first === Byte.openObject) return "an object";
  return first <= Byte.nine ? "a number" : "a boolean";
}
