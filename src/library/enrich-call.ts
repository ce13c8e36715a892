import type { Caller, Deadline } from "../base/caller.js";
import { RecordError, RejectError } from "../base/errors.js";
import type { Fields } from "../base/json.js";
import type { ObjectBatch } from "../batches/object-batch.js";
import type { InFlightBatch } from "../model/batch.js";
import { PendingRequest, type ResultRange } from "../runtime/request-batcher.js";

/** One call of `enrich`, as the request batcher sees it. The result is the enriched event, or null if filtered. */
export class EnrichCall extends PendingRequest<ObjectBatch> {
  constructor(
    readonly event: unknown,
    caller: Caller,
    deadline: Deadline | undefined,
    private readonly onResult: (result: Fields | null) => void,
    readonly reject: (error: unknown) => void,
  ) {
    super(1, 0, caller, deadline);
  }

  receive({ inputBatch, batch, failures }: InFlightBatch<ObjectBatch>, range: ResultRange): void {
    const index = -range.shift;
    const failure = failures.size > 0 ? failures.get(index) : undefined;
    if (failure instanceof RecordError) this.reject(new RejectError(inputBatch.createReject(index, failure)));
    else if (failure !== undefined) this.reject(failure);
    else this.onResult(range.endEvent > range.firstEvent ? (batch.events[range.firstEvent] as Fields) : null);
  }

  /** The call has its result by now, unless it was dropped because its signal has aborted. */
  resolve(): void {
    if (this.caller.isGone) this.onResult(null);
  }
}
