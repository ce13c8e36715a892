// The other end of a `RemoteOperator`.

import { upTo } from "../../base/bytes.js";
import type { Fault } from "../../base/errors.js";
import { ByteBatch } from "../../batches/byte-batch.js";
import type { OperatorOf } from "../../lookup/operator.js";
import type { Parcel } from "../../lookup/parcel.js";
import type { Tally } from "../../lookup/step-counters.js";
import type { Arrival } from "../../model/batch.js";
import type { LogRecords } from "../../model/log-records.js";
import { type Channel, problemsOf, sendableAll } from "../channel.js";
import { MAX_WAITING_BYTES, type OperatorMethods, type RunMethods, type SentBatch, Shuttle } from "./protocol.js";

/** A batch's rejects are made by the thread that sent it. */
type Guest = Arrival<ByteBatch> & { readonly id: number };

export function hostOperator(
  channel: Channel<RunMethods>,
  operatorOf: OperatorOf<ByteBatch>,
  tallies: readonly Tally[],
): void {
  const shuttle = new Shuttle();
  const operator = operatorOf(() => queueMicrotask(sendFinished));
  let waitingBytes = 0;

  function sendFinished(): void {
    while (waitingBytes < MAX_WAITING_BYTES) {
      const parcel = operator.poll();
      if (parcel === undefined) return;
      waitingBytes += parcel.batch.sizeBytes;
      send(parcel);
    }
  }

  function send({ arrival, inputs, batch, problems }: Parcel<ByteBatch>): void {
    arrival.release(inputs.length);
    const lists = { spans: batch.spans.slice(), origins: batch.origins.slice(), inputs: inputs.slice() };
    const [cargo, moved] = shuttle.load(batch.bytes);
    const counted = tallies.map((tally) => tally.take());
    const { id } = arrival as Guest;
    channel.tell("finished", [{ id, cargo, ...lists, problems: sendableAll(problems), counted }], moved);
    batch.release();
  }

  function guestOf({ id, cargo, spans, faults, maxDepth, timestamps }: SentBatch): Guest {
    const bytes = shuttle.unload(cargo);
    let left = spans.length / 2;
    return {
      id,
      batch: new ByteBatch(bytes, spans, upTo(left), { faults: problemsOf<Fault>(faults), maxDepth }),
      // Of its records, a step reads only the times.
      records: timestamps && ({ timestamps } as LogRecords),
      rejectOf() {
        throw new Error("A worker cannot quote an event.");
      },
      release(events) {
        left -= events;
        if (left === 0) shuttle.sendBack(bytes);
      },
    };
  }

  channel.serve<OperatorMethods>({
    push(batch) {
      operator.push(guestOf(batch));
      sendFinished();
    },
    taken(sizeBytes) {
      waitingBytes -= sizeBytes;
      sendFinished();
    },
  });
}
