// Events as they come in, and the rejects that quote them.
import { isUtf8 } from "node:buffer";
import { NO_BYTES, upTo } from "../base/bytes.js";
import { createReject, type RecordError, type Reject } from "../base/errors.js";
import { stringify } from "../base/json.js";
import { EXCERPT_BYTES } from "../base/memory-budget.js";
import type { Frames, Texts } from "../formats/frames.js";
import type { InputBatch } from "../model/batch.js";
import { ByteBatch } from "./byte-batch.js";
import { ObjectBatch } from "./object-batch.js";

/** What an arrival is told of its input. */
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
    createReject: (event, { code, message }) =>
      quoteEvent(
        {
          code: records && code === "invalid-json" ? "invalid-csv" : code,
          message,
          ...(file !== undefined && { file }),
          line: firstLine + lines[event]!,
        },
        bytes.subarray(spans[event * 2], spans[event * 2 + 1]),
      ),
  };
}

/** For a frame that has a position in a request, and no line. */
export function createFrameReject({ bytes, spans }: Texts, frame: number, { code, message }: RecordError): Reject {
  return quoteEvent({ code, message }, bytes.subarray(spans[frame * 2], spans[frame * 2 + 1]));
}

export function createObjectBatch(events: readonly unknown[]): InputBatch<ObjectBatch> {
  return {
    count: events.length,
    release() {},
    batch: new ObjectBatch(events, upTo(events.length)),
    createReject: (event, { code, message }) => quoteEvent({ code, message }, Buffer.from(textOf(events[event]))),
  };
}

/** For events that an input has rejected and counted itself. They pass the operator only to keep their place in the order. */
export function createRejectBatch(rejects: readonly Reject[]): InputBatch<ByteBatch> {
  const batch = new ByteBatch(NO_BYTES, new Uint32Array(0), upTo(0));
  return { count: rejects.length, batch, rejects, createReject: (index) => rejects[index]!, release() {} };
}

/** For buffers that several items share. The function returned counts released items, and calls `free` after the last. */
export function createCountdown(items: number, free: () => void): InputBatch<unknown>["release"] {
  let left = items;
  return (released) => {
    left -= released;
    if (left === 0) free();
  };
}

function quoteEvent(error: Reject["_error"], whole: Buffer): Reject {
  const input = error.code === "too-large" ? excerptOf(whole) : whole;
  if (isUtf8(input)) return createReject(error, input.toString());
  return createReject({ ...error, encoding: "base64" }, input.toString("base64"));
}

/** The start of a text, less a character that the cut has split. */
function excerptOf(text: Buffer): Buffer {
  const cuts = [0, 1, 2, 3].map((back) => text.subarray(0, EXCERPT_BYTES - back));
  return cuts.find((cut) => isUtf8(cut)) ?? cuts[0]!;
}

function textOf(event: unknown): string {
  try {
    return stringify(event);
  } catch {
    return "(an object that cannot be written as JSON)";
  }
}
