// The contract of a kind of join. Every kind is synchronous, does no I/O, and keeps all that it knows in a JoinState.
import type { Spans } from "../../base/bytes.js";
import type { RecordError } from "../../base/errors.js";
import type { Keys } from "../../model/key.js";
import type { JoinHow } from "./options.js";

export const [LEFT, RIGHT] = [0, 1] as const;
export type Side = typeof LEFT | typeof RIGHT;
export const SIDES = [LEFT, RIGHT] as const;
export const SIDE_NAMES = ["left", "right"] as const;

export function otherSide(side: Side): Side {
  return (1 - side) as Side;
}

/** By side, whether its events come out even without a partner. */
export function getOuterSides(how: JoinHow): readonly [left: boolean, right: boolean] {
  return [how === "left" || how === "full", how === "right" || how === "full"];
}

/** Some events of one side. Each list has an item for each of them. */
export interface SideEvents {
  readonly count: number;
  /** Each span is an object on one line. */
  readonly bytes: Buffer;
  readonly spans: Spans;
  readonly keys: Keys;
  /** `HAS_KEY` for an event that has a key. */
  readonly statuses: Uint8Array;
  /** Undefined in processing time. NaN for a delete that has none. */
  readonly times: Float64Array | undefined;
  /** The events that are to be rejected. */
  readonly faults: ReadonlyMap<number, RecordError>;
  /** What is kept with each event: in a change log its primary key, and in a cogroup its key as JSON. */
  readonly tags: Keys | undefined;
  /** In a change log. */
  readonly ops: Uint8Array | undefined;
}

export interface JoinStrategy {
  /** The event is not late, and nothing is due. It may list as many results as the state holds events. */
  add(side: Side, events: SideEvents, event: number, timeMs: number): void;
  /** Does what the watermarks allow, and says whether that is all done. It stops once enough results are listed. */
  settle(): boolean;
  /** The watermark at which something may next be due, or Infinity. */
  nextDueMs(): number;
  /** Told of each key of a state that is restored, once all its events are there. */
  adopt(key: number): void;
}
