// Frames the events or keys of one request: a JSON text that is one value or an array of them, or a list of texts.
import { Byte, isSpace, type Spans, upTo } from "../../base/bytes.js";
import { getMessage, NO_RECORD_ERRORS, RecordError } from "../../base/errors.js";
import { stringify } from "../../base/json.js";
import { concat } from "../../base/pool.js";
import { splitLines, splitList } from "../../kernel/text.js";
import { type Frames, FrameWriter } from "../frames.js";
import { skipSpace } from "./layout.js";
import { createTooLongError } from "./validation.js";

/** Frames an array's elements. Any other text is one frame, to be validated later. The frames own `text`. */
export function frameJson(text: Buffer, maxBytes: number): { readonly frames: Frames; readonly isArray: boolean } {
  const start = skipSpace(text, 0);
  let end = text.length;
  while (end > start && isSpace(text[end - 1])) end--;
  const elements = text[start] === Byte.openArray ? splitList(text) : undefined;
  const spans = elements ?? Uint32Array.of(start, end);
  return { frames: frameSpans(text, spans, maxBytes), isArray: elements !== undefined };
}

/** Frames the lines of a text that are not blank. */
export function frameLines(text: Buffer, maxBytes: number): Frames {
  const bytes = concat([text, Buffer.of(Byte.lf)]);
  const { spans, numbers } = splitLines(bytes);
  return { ...frameSpans(bytes, spans, maxBytes), lines: numbers.subarray(0, -1) };
}

export function frameTexts(texts: readonly Uint8Array[], maxBytes: number): Frames {
  const bytes = concat(texts);
  const spans = new Uint32Array(texts.length * 2);
  for (let i = 0, at = 0; i < texts.length; i++) {
    let start = at;
    at += texts[i]!.length;
    let end = at;
    while (start < end && isSpace(bytes[start])) start++;
    while (start < end && isSpace(bytes[end - 1])) end--;
    spans[i * 2] = start;
    spans[i * 2 + 1] = end;
  }
  return frameSpans(bytes, spans, maxBytes);
}

/** Serializes and frames values that were given in code. A string or a byte array is taken to be JSON already. */
export function frameValues(values: readonly unknown[], maxBytes: number): Frames {
  const frames = new FrameWriter();
  for (const value of values) {
    try {
      if (value instanceof Uint8Array) frames.text.copy(value);
      else frames.text.text(typeof value === "string" ? value : stringify(value));
      frames.endFrame(1);
    } catch (error) {
      frames.endFrame(1, new RecordError("invalid-event", getMessage(error)));
    }
  }
  const { bytes, spans, faults } = frames.finish();
  return { ...frameSpans(bytes, spans, Infinity), faults: new Map([...findTooLongFrames(spans, maxBytes), ...faults]) };
}

/** Copies several groups of frames into one. */
export function joinFrames(all: readonly Frames[]): Frames {
  const spans = new Uint32Array(all.reduce((length, frames) => length + frames.spans.length, 0));
  const faults = new Map<number, RecordError>();
  let [word, offset] = [0, 0];
  for (const frames of all) {
    for (const [i, fault] of frames.faults) faults.set(word / 2 + i, fault);
    for (let i = 0; i < frames.spans.length; i++) spans[word++] = frames.spans[i]! + offset;
    offset += frames.bytes.length;
  }
  return { bytes: concat(all.map(({ bytes }) => bytes)), spans, firstLine: 1, lines: upTo(spans.length / 2), faults };
}

/** Returns an error for each frame that is too long, by the frame's index. */
export function findTooLongFrames(spans: Spans, maxBytes: number): ReadonlyMap<number, RecordError> {
  if ((spans.at(-1) ?? 0) <= maxBytes) return NO_RECORD_ERRORS;
  const faults = new Map<number, RecordError>();
  for (let i = 0; i < spans.length; i += 2)
    if (spans[i + 1]! - spans[i]! > maxBytes) faults.set(i / 2, createTooLongError(maxBytes));
  return faults;
}

/** Makes a frame of each span. A frame's line number is its position, counting from 1. */
export function frameSpans(bytes: Buffer, spans: Spans, maxBytes: number): Frames {
  return { bytes, spans, firstLine: 1, lines: upTo(spans.length / 2), faults: findTooLongFrames(spans, maxBytes) };
}
