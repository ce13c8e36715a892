// Creates input batches, and the rejects that quote their events.
import { isUtf8 } from "node:buffer";
import { NO_BYTES, upTo } from "../base/bytes.js";
import { createReject, type RecordError, type Reject } from "../base/errors.js";
import { stringify } from "../base/json.js";
import { EXCERPT_BYTES } from "../base/memory-budget.js";
import type { Frames, Texts } from "../formats/frames.js";
import type { InputBatch } from "../model/batch.js";
import { ByteBatch } from "./byte-batch.js";
import { ObjectBatch } from "./object-batch.js";

/** The settings and callback that an input passes to each of its batches. */
export interface TextOrigin {
  readonly maxDepth: number;
  /** The file, if the input has several. */
  readonly file: string | undefined;
  readonly release: (events: number) => void;
}

export function createTextBatch(frames: Frames, { maxDepth, file, release }: TextOrigin): InputBatch<ByteBatch> {
  const { faults, firstLine, lines, records } = frames;
  const { bytes, spans } = records ?? frames;
  return {
    count: lines.length,
    release,
    batch: new ByteBatch(frames.bytes, frames.spans, upTo(lines.length), { faults, maxDepth }),
    createReject(event, fault) {
      const code = records && fault.code === "invalid-json" ? "invalid-csv" : fault.code;
      const location = { ...(file !== undefined && { file }), line: firstLine + lines[event]! };
      const text = bytes.subarray(spans[event * 2], spans[event * 2 + 1]);
      return quoteEvent({ code, message: fault.message, ...location }, text);
    },
  };
}

/** Creates the reject of a frame that has no line number, such as one in a request. */
export function createFrameReject({ bytes, spans }: Texts, frame: number, { code, message }: RecordError): Reject {
  return quoteEvent({ code, message }, bytes.subarray(spans[frame * 2], spans[frame * 2 + 1]));
}

export function createObjectBatch(events: readonly unknown[]): InputBatch<ObjectBatch> {
  return {
    count: events.length,
    release() {},
    batch: new ObjectBatch(events, upTo(events.length)),
    createReject: (event, { code, message }) => quoteEvent({ code, message }, Buffer.from(toText(events[event]))),
  };
}

/** Creates a batch of events that an input has rejected and counted. They pass the operator only to stay in order. */
export function createRejectBatch(rejects: readonly Reject[]): InputBatch<ByteBatch> {
  const batch = new ByteBatch(NO_BYTES, new Uint32Array(0), upTo(0));
  return { count: rejects.length, batch, rejects, createReject: (index) => rejects[index]!, release() {} };
}

/** Returns a function that counts released items and calls `free` after the last, for buffers that items share. */
export function createCountdown(items: number, free: () => void): InputBatch<unknown>["release"] {
  let left = items;
  return (released) => {
    left -= released;
    if (left === 0) free();
  };
}

function quoteEvent(error: Reject["_error"], whole: Buffer): Reject {
  const input = error.code === "too-large" ? cutExcerpt(whole) : whole;
  if (isUtf8(input)) return createReject(error, input.toString());
  return createReject({ ...error, encoding: "base64" }, input.toString("base64"));
}

/** Returns the start of a text, without a last character that the cut would split. */
function cutExcerpt(text: Buffer): Buffer {
  const cuts = [0, 1, 2, 3].map((back) => text.subarray(0, EXCERPT_BYTES - back));
  return cuts.find((cut) => isUtf8(cut)) ?? cuts[0]!;
}

function toText(event: unknown): string {
  try {
    return stringify(event);
  } catch {
    return "(an object that cannot be written as JSON)";
  }
}
