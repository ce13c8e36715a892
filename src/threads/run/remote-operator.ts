import { concat } from "../../base/pool.js";
import { ByteBatch } from "../../batches/byte-batch.js";
import type { Operator } from "../../lookup/operator.js";
import type { StepCounters } from "../../lookup/step-counters.js";
import type { EventFailure, InFlightBatch, InputBatch } from "../../model/batch.js";
import { type Channel, deserializeErrors, serializeErrors } from "../channel.js";
import {
  BufferTransfer,
  MAX_WAITING_BYTES,
  type OperatorMethods,
  type RunMethods,
  type SerializedResults,
} from "./protocol.js";

/** An operator in another thread. Arrivals stay here, so rejects are quoted and counted as they always are. */
export class RemoteOperator implements Operator<ByteBatch> {
  readonly #transfer = new BufferTransfer();
  /** By id, each with the number of its events that have not come back. */
  readonly #away = new Map<number, { readonly inputBatch: InputBatch<ByteBatch>; left: number }>();
  readonly #finished: InFlightBatch<ByteBatch>[] = [];
  #lastId = 0;
  #inside = 0;
  #awayBytes = 0;
  #untoldBytes = 0;

  constructor(
    private readonly channel: Channel<OperatorMethods>,
    private readonly spec: { readonly capacity: number; readonly stepCounters: readonly StepCounters[] },
    notify: () => void,
  ) {
    channel.serve<RunMethods>({
      finished: (inFlight) => {
        this.#finished.push(this.#deserialize(inFlight));
        notify();
      },
    });
  }

  get isEmpty(): boolean {
    return this.#inside === 0;
  }

  get room(): number {
    return this.#awayBytes >= MAX_WAITING_BYTES ? 0 : this.spec.capacity - this.#inside;
  }

  push(inputBatch: InputBatch<ByteBatch>): void {
    const { count, records } = inputBatch;
    const { bytes, spans, origins, unchecked } = inputBatch.batch;
    const [buffer, moved] = this.#transfer.load(concat([bytes]));
    const id = ++this.#lastId;
    const lists = { spans: spans.slice(), origins: origins.slice(), timestamps: records?.timestamps.slice() };
    const faults = serializeErrors(unchecked.faults);
    this.channel.post("push", [{ id, count, buffer, ...lists, faults, maxDepth: unchecked.maxDepth }], moved);
    this.#away.set(id, { inputBatch, left: count });
    this.#inside += count;
    this.#awayBytes += bytes.length;
  }

  poll(): InFlightBatch<ByteBatch> | undefined {
    if (this.#finished.length === 0) this.channel.drain();
    const inFlight = this.#finished.shift();
    if (inFlight === undefined) return undefined;
    this.#inside -= inFlight.indexes.length;
    this.#untoldBytes += inFlight.batch.sizeBytes;
    if (this.#untoldBytes >= MAX_WAITING_BYTES / 4) {
      this.channel.post("taken", [this.#untoldBytes]);
      this.#untoldBytes = 0;
    }
    return inFlight;
  }

  #deserialize({
    id,
    buffer,
    spans,
    origins,
    indexes,
    failures,
    counted,
  }: SerializedResults): InFlightBatch<ByteBatch> {
    const away = this.#away.get(id)!;
    const { inputBatch } = away;
    away.left -= indexes.length;
    if (away.left === 0) {
      this.#away.delete(id);
      this.#awayBytes -= inputBatch.batch.sizeBytes;
    }
    for (const [step, counts] of counted.entries()) this.spec.stepCounters[step]!.add(counts);
    const batch = new TransferredBatch(this.#transfer, this.#transfer.unload(buffer), spans, origins);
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
