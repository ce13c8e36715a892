// The other end of a `RemoteOperator`.

import type { RecordError } from "../../base/errors.js";
import { ByteBatch } from "../../batches/byte-batch.js";
import { createCountdown } from "../../batches/input-batches.js";
import type { OperatorFactory } from "../../lookup/operator.js";
import type { StepCounters } from "../../lookup/step-counters.js";
import type { InFlightBatch, InputBatch } from "../../model/batch.js";
import type { LogRecords } from "../../model/log-records.js";
import { type Channel, deserializeErrors, serializeErrors } from "../channel.js";
import {
  BufferTransfer,
  MAX_WAITING_BYTES,
  type OperatorMethods,
  type RunMethods,
  type SerializedBatch,
} from "./protocol.js";

/** A batch's rejects are made by the thread that sent it. */
type ReceivedBatch = InputBatch<ByteBatch> & { readonly id: number };

export function hostOperator(
  channel: Channel<RunMethods>,
  createOperator: OperatorFactory<ByteBatch>,
  stepCounters: readonly StepCounters[],
): void {
  const transfer = new BufferTransfer();
  const operator = createOperator(() => queueMicrotask(sendFinished));
  let waitingBytes = 0;

  function sendFinished(): void {
    while (waitingBytes < MAX_WAITING_BYTES) {
      const inFlight = operator.poll();
      if (inFlight === undefined) return;
      waitingBytes += inFlight.batch.sizeBytes;
      send(inFlight);
    }
  }

  function send({ inputBatch, indexes, batch, failures }: InFlightBatch<ByteBatch>): void {
    inputBatch.release(indexes.length);
    const lists = { spans: batch.spans.slice(), origins: batch.origins.slice(), indexes: indexes.slice() };
    const [buffer, moved] = transfer.load(batch.bytes);
    const counted = stepCounters.map((counters) => counters.take());
    const { id } = inputBatch as ReceivedBatch;
    channel.post("finished", [{ id, buffer, ...lists, failures: serializeErrors(failures), counted }], moved);
    batch.release();
  }

  function receive({
    id,
    count,
    buffer,
    spans,
    origins,
    faults,
    maxDepth,
    timestamps,
  }: SerializedBatch): ReceivedBatch {
    const bytes = transfer.unload(buffer);
    return {
      id,
      count,
      batch: new ByteBatch(bytes, spans, origins, { faults: deserializeErrors<RecordError>(faults), maxDepth }),
      // Steps read only the timestamps of the records.
      records: timestamps && ({ timestamps } as LogRecords),
      createReject() {
        throw new Error("A worker cannot quote an event.");
      },
      release: createCountdown(count, () => transfer.sendBack(bytes)),
    };
  }

  channel.serve<OperatorMethods>({
    push(batch) {
      operator.push(receive(batch));
      sendFinished();
    },
    taken(sizeBytes) {
      waitingBytes -= sizeBytes;
      sendFinished();
    },
  });
}
