import type { Arrival, Batch } from "../model/batch.js";
import type { Problem } from "./stage.js";

/**
 * Some input events on their way, and what has become of them. Each is in `problems`, or has events in `batch`,
 * or else was filtered. All that stems from one input event stays in one parcel.
 */
export interface Parcel<B> {
  readonly arrival: Arrival<B>;
  /** Their numbers in the arrival, ascending. */
  readonly inputs: Uint32Array;
  readonly batch: B;
  readonly problems: ReadonlyMap<number, Problem>;
  /** The inputs that are tombstones, and are passed on as they are. */
  readonly tombstones?: readonly number[] | undefined;
}

export function selectByOrigin<B extends Batch<B>>(batch: B, isKept: (origin: number) => boolean): B {
  const events = Uint32Array.from(batch.origins.keys()).filter((event) => isKept(batch.origins[event]!));
  return events.length === batch.count ? batch : batch.select(events);
}
