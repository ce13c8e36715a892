import { concat } from "../../base/pool.js";
import { ByteBatch } from "../../batches/byte-batch.js";
import type { Operator } from "../../lookup/operator.js";
import type { InFlightBatch } from "../../lookup/parcel.js";
import type { EventFailure } from "../../lookup/stage.js";
import type { StepCounters } from "../../lookup/step-counters.js";
import type { InputBatch } from "../../model/batch.js";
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
        this.#finished.push(this.#unpack(inFlight));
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
    const { bytes, spans, count, unchecked } = inputBatch.batch;
    const [buffer, moved] = this.#transfer.load(concat([bytes]));
    const id = ++this.#lastId;
    const faults = serializeErrors(unchecked.faults);
    const timestamps = inputBatch.records?.timestamps.slice();
    this.channel.post(
      "push",
      [{ id, buffer, spans: spans.slice(), faults, maxDepth: unchecked.maxDepth, timestamps }],
      moved,
    );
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

  #unpack({
    id,
    buffer,
    spans,
    origins,
    indexes,
    failures: sent,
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
    const failures = deserializeErrors<EventFailure>(sent);
    // A tombstone is known by which fault it is.
    for (const input of failures.keys())
      failures.set(input, inputBatch.batch.unchecked.faults.get(input) ?? failures.get(input)!);
    const batch = new TransferredBatch(this.#transfer, this.#transfer.unload(buffer), spans, origins);
    return { inputBatch, indexes, batch, failures };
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
