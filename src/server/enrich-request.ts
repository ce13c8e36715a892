import type { Caller, Deadline } from "../base/caller.js";
import { RecordError } from "../base/errors.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import { createCountdown, createFrameReject, createTextBatch } from "../batches/input-batches.js";
import { type Frames, releaseFrames, sliceFrames } from "../formats/frames.js";
import { joinFrames } from "../formats/json/framing.js";
import type { InFlightBatch, InputBatch } from "../model/batch.js";
import { PendingRequest, type RequestSlice, type ResultRange } from "../runtime/request-batcher.js";
import type { RequestResults } from "./request-results.js";

/** The events of one HTTP or gRPC request, as the request batcher sees them. It owns their frames. */
export class EnrichRequest extends PendingRequest<ByteBatch> {
  constructor(
    readonly frames: Frames,
    caller: Caller,
    deadline: Deadline | undefined,
    private readonly results: RequestResults,
    private readonly onDone: () => void,
    readonly reject: (error: unknown) => void,
  ) {
    super(results.count, frames.bytes.length, caller, deadline);
  }

  override get isAbandoned(): boolean {
    return this.caller.isGone || this.results.failure !== undefined;
  }

  receive({ indexes, batch, failures }: InFlightBatch<ByteBatch>, range: ResultRange): void {
    const { results } = this;
    const { firstEvent, endEvent, shift } = range;
    for (let i = range.firstIndex; failures.size > 0 && i < range.endIndex; i++) {
      const [failure, position] = [failures.get(indexes[i]!), indexes[i]! + shift];
      if (failure instanceof RecordError)
        results.rejects.set(position, createFrameReject(this.frames, position, failure));
      else results.failure ??= failure;
    }
    results.checkSize(results.sizeBytes);
    if (endEvent === firstEvent || results.failure !== undefined) return;
    const { bytes, spans, origins } = batch;
    const start = spans[firstEvent * 2]!;
    const offset = results.add(bytes.subarray(start, spans[endEvent * 2 - 1])) - start;
    for (let i = firstEvent; i < endEvent; i++)
      results.assignLine(origins[i]! + shift, spans[i * 2]! + offset, spans[i * 2 + 1]! + offset);
  }

  resolve(): void {
    releaseFrames(this.frames);
    this.onDone();
  }
}

/** Copies the slices of several requests into one batch. A single slice is used without a copy. */
export function concatRequests(
  slices: readonly RequestSlice<EnrichRequest>[],
  maxDepth: number,
): InputBatch<ByteBatch> {
  const pieces = slices.map(({ request, from, to }) => sliceFrames(request.frames, from, to));
  const frames = pieces.length === 1 ? pieces[0]! : joinFrames(pieces);
  const release = pieces.length === 1 ? () => {} : createCountdown(frames.lines.length, () => releaseFrames(frames));
  return createTextBatch(frames, { maxDepth, file: undefined, release });
}
