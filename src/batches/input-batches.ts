// Events as they come in, and the rejects that quote them.
import { isUtf8 } from "node:buffer";
import { NO_BYTES, upTo } from "../base/bytes.js";
import { createReject, RecordError, type Reject } from "../base/errors.js";
import { stringify } from "../base/json.js";
import { EXCERPT_BYTES } from "../base/memory-budget.js";
import type { Frames, Texts } from "../formats/frames.js";
import type { InputBatch } from "../model/batch.js";
import { ByteBatch, VALIDATED } from "./byte-batch.js";
import { ObjectBatch } from "./object-batch.js";

/** What an arrival is told of its input. */
export interface TextOrigin {
  readonly maxDepth: number;
  /** The file, if the input has several. */
  readonly file: string | undefined;
  readonly release: (events: number) => void;
}

export function arrivalOfText(frames: Frames, { maxDepth, file, release }: TextOrigin): InputBatch<ByteBatch> {
  const { faults, firstLine, lines, records } = frames;
  const { bytes, spans } = records ?? frames;
  return {
    release,
    batch: new ByteBatch(frames.bytes, frames.spans, upTo(lines.length), { faults, maxDepth }),
    rejectOf: (event, { code, message }) =>
      rejectOf(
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
export function rejectOfFrame({ bytes, spans }: Texts, frame: number, { code, message }: RecordError): Reject {
  return rejectOf({ code, message }, bytes.subarray(spans[frame * 2], spans[frame * 2 + 1]));
}

export function arrivalOfObjects(events: readonly unknown[]): InputBatch<ObjectBatch> {
  return {
    release: () => {},
    batch: new ObjectBatch(events, upTo(events.length)),
    rejectOf: (event, { code, message }) => rejectOf({ code, message }, Buffer.from(textOf(events[event]))),
  };
}

/** Events that have been rejected and counted, and have only to reach the rejects in their turn. */
export function arrivalOfRejects(rejects: readonly Reject[]): InputBatch<ByteBatch> {
  const faults = new Map(rejects.map(({ _error }, event) => [event, new RecordError(_error.code, _error.message)]));
  return {
    batch: new ByteBatch(NO_BYTES, new Uint32Array(rejects.length * 2), upTo(rejects.length), { ...VALIDATED, faults }),
    isAccounted: true,
    rejectOf: (event) => rejects[event]!,
    release: () => {},
  };
}

function rejectOf(error: Reject["_error"], whole: Buffer): Reject {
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
