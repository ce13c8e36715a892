import { concat } from "../../base/pool.js";
import { ByteBatch } from "../../batches/byte-batch.js";
import type { StepCounters } from "../../lookup/step-counters.js";
import type { EventFailure, InFlightBatch, InputBatch } from "../../model/batch.js";
import { type Channel, deserializeErrors, serializeErrors } from "../channel.js";
import type { ChildOperator } from "./parallel-operator.js";
import type { OperatorMethods, RunMethods, SerializedResults } from "./protocol.js";
import { BufferTransfer, MAX_WAITING_BYTES } from "./protocol.js";

/** A proxy for an operator in a worker. Input batches stay here, so rejects are quoted and counted as usual. */
export class RemoteOperator implements ChildOperator<ByteBatch> {
  readonly #transfer = new BufferTransfer();
  /** The batches sent to the worker, by id, each with the number of its events that have not come back. */
  readonly #sent = new Map<number, { readonly inputBatch: InputBatch<ByteBatch>; left: number }>();
  readonly #finished: InFlightBatch<ByteBatch>[] = [];
  #lastId = 0;
  #inFlightEvents = 0;
  #sentBytes = 0;
  #unreportedBytes = 0;

  constructor(
    private readonly channel: Channel<OperatorMethods>,
    private readonly spec: { readonly capacity: number; readonly stepCounters: readonly StepCounters[] },
    notify: () => void,
  ) {
    channel.serve<RunMethods>({
      finished: (results) => {
        this.#finished.push(this.#deserialize(results));
        notify();
      },
    });
  }

  get room(): number {
    return this.#sentBytes >= MAX_WAITING_BYTES ? 0 : this.spec.capacity - this.#inFlightEvents;
  }

  push(inputBatch: InputBatch<ByteBatch>): void {
    const { count, records } = inputBatch;
    const { bytes, spans, origins, pendingValidation } = inputBatch.batch;
    const [buffer, transferList] = this.#transfer.wrap(concat([bytes]));
    const id = ++this.#lastId;
    const lists = { spans: spans.slice(), origins: origins.slice(), timestamps: records?.timestamps.slice() };
    const faults = serializeErrors(pendingValidation.faults);
    this.channel.post(
      "push",
      [{ id, count, buffer, ...lists, faults, maxDepth: pendingValidation.maxDepth }],
      transferList,
    );
    this.#sent.set(id, { inputBatch, left: count });
    this.#inFlightEvents += count;
    this.#sentBytes += bytes.length;
  }

  poll(): InFlightBatch<ByteBatch> | undefined {
    if (this.#finished.length === 0) this.channel.drain();
    const inFlight = this.#finished.shift();
    if (inFlight === undefined) return undefined;
    this.#inFlightEvents -= inFlight.indexes.length;
    this.#unreportedBytes += inFlight.batch.sizeBytes;
    if (this.#unreportedBytes >= MAX_WAITING_BYTES / 4) {
      this.channel.post("consumed", [this.#unreportedBytes]);
      this.#unreportedBytes = 0;
    }
    return inFlight;
  }

  #deserialize(results: SerializedResults): InFlightBatch<ByteBatch> {
    const { id, buffer, spans, origins, indexes, failures, stepCounts } = results;
    const sent = this.#sent.get(id)!;
    const { inputBatch } = sent;
    sent.left -= indexes.length;
    if (sent.left === 0) {
      this.#sent.delete(id);
      this.#sentBytes -= inputBatch.batch.sizeBytes;
    }
    for (const [step, counts] of stepCounts.entries()) this.spec.stepCounters[step]!.add(counts);
    const batch = new TransferredBatch(this.#transfer, this.#transfer.unwrap(buffer), spans, origins);
    return { inputBatch, indexes, batch, failures: deserializeErrors<EventFailure>(failures) };
  }
}

class TransferredBatch extends ByteBatch {
  constructor(
    private readonly transfer: BufferTransfer,
    ...parts: ConstructorParameters<typeof ByteBatch>
  ) {
    super(...parts);
  }

  override release(): void {
    this.transfer.sendBack(this.bytes);
  }
}
