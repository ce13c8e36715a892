import { concat } from "../../base/pool.js";
import { ByteBatch } from "../../batches/byte-batch.js";
import type { Operating } from "../../lookup/operator.js";
import type { Parcel } from "../../lookup/parcel.js";
import type { Problem } from "../../lookup/stage.js";
import type { Tally } from "../../lookup/step-counters.js";
import type { Arrival } from "../../model/batch.js";
import { type Channel, problemsOf, sendableAll } from "../channel.js";
import { MAX_WAITING_BYTES, type OperatorMethods, type RunMethods, type SentParcel, Shuttle } from "./protocol.js";

/** An operator in another thread. Arrivals stay here, so rejects are quoted and counted as they always are. */
export class RemoteOperator implements Operating<ByteBatch> {
  readonly #shuttle = new Shuttle();
  /** By id, each with the number of its events that have not come back. */
  readonly #away = new Map<number, { readonly arrival: Arrival<ByteBatch>; left: number }>();
  readonly #finished: Parcel<ByteBatch>[] = [];
  #lastId = 0;
  #inside = 0;
  #awayBytes = 0;
  #untoldBytes = 0;

  constructor(
    private readonly channel: Channel<OperatorMethods>,
    private readonly spec: { readonly capacity: number; readonly tallies: readonly Tally[] },
    notify: () => void,
  ) {
    channel.serve<RunMethods>({
      finished: (parcel) => {
        this.#finished.push(this.#unpack(parcel));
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

  push(arrival: Arrival<ByteBatch>): void {
    const { bytes, spans, count, unchecked } = arrival.batch;
    const [cargo, moved] = this.#shuttle.load(concat([bytes]));
    const id = ++this.#lastId;
    const faults = sendableAll(unchecked.faults);
    const timestamps = arrival.records?.timestamps.slice();
    this.channel.tell(
      "push",
      [{ id, cargo, spans: spans.slice(), faults, maxDepth: unchecked.maxDepth, timestamps }],
      moved,
    );
    this.#away.set(id, { arrival, left: count });
    this.#inside += count;
    this.#awayBytes += bytes.length;
  }

  poll(): Parcel<ByteBatch> | undefined {
    if (this.#finished.length === 0) this.channel.drain();
    const parcel = this.#finished.shift();
    if (parcel === undefined) return undefined;
    this.#inside -= parcel.inputs.length;
    this.#untoldBytes += parcel.batch.sizeBytes;
    if (this.#untoldBytes >= MAX_WAITING_BYTES / 4) {
      this.channel.tell("taken", [this.#untoldBytes]);
      this.#untoldBytes = 0;
    }
    return parcel;
  }

  #unpack({ id, cargo, spans, origins, inputs, problems: sent, counted }: SentParcel): Parcel<ByteBatch> {
    const away = this.#away.get(id)!;
    const { arrival } = away;
    away.left -= inputs.length;
    if (away.left === 0) {
      this.#away.delete(id);
      this.#awayBytes -= arrival.batch.sizeBytes;
    }
    for (const [step, counts] of counted.entries()) this.spec.tallies[step]!.add(counts);
    const problems = problemsOf<Problem>(sent);
    // A tombstone is known by which fault it is.
    for (const input of problems.keys())
      problems.set(input, arrival.batch.unchecked.faults.get(input) ?? problems.get(input)!);
    const batch = new LentBatch(this.#shuttle, this.#shuttle.unload(cargo), spans, origins);
    return { arrival, inputs, batch, problems };
  }
}

class LentBatch extends ByteBatch {
  constructor(
    private readonly shuttle: Shuttle,
    ...parts: ConstructorParameters<typeof ByteBatch>
  ) {
    super(...parts);
  }

  override release(): void {
    this.shuttle.sendBack(this.bytes);
  }
}
