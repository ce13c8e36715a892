import type { Batch, InputBatch } from "../model/batch.js";
import type { EventFailure } from "./stage.js";

/**
 * Some input events on their way, and what has become of them. Each is in `failures`, or has events in `batch`,
 * or else was filtered. All that stems from one input event stays in one parcel.
 */
export interface InFlightBatch<B> {
  readonly inputBatch: InputBatch<B>;
  /** Their numbers in the arrival, ascending. */
  readonly indexes: Uint32Array;
  readonly batch: B;
  readonly failures: ReadonlyMap<number, EventFailure>;
  /** The inputs that are tombstones, and are passed on as they are. */
  readonly tombstones?: readonly number[] | undefined;
}

export function selectByOrigin<B extends Batch<B>>(batch: B, isKept: (origin: number) => boolean): B {
  const events = Uint32Array.from(batch.origins.keys()).filter((event) => isKept(batch.origins[event]!));
  return events.length === batch.count ? batch : batch.select(events);
}
