// What every kind of join keeps: for each key and side, a line of events in the order of their times. It is all
// outside the JavaScript heap. Keys, lines and records are given by their addresses.
//
// A key's node has a line for each side, and then for each side a word for an agenda and a word for its kind of join.

import type { MemoryBudget } from "../../base/memory-budget.js";
import { type Key, keyAt } from "../../model/key.js";
import { KeyIndex } from "../../state/memory/key-index.js";
import { SlabAllocator } from "../../state/memory/slab-allocator.js";
import { LINE_WORDS, VersionLists } from "../../state/memory/version-lists.js";
import { JoinResults } from "../results.js";
import { LEFT, RIGHT, type Side, type SideEvents } from "../strategies/strategy.js";
import { type Outcomes, RecordStore } from "./records.js";
import { TimerQueue } from "./timer-queue.js";

const LINE_BYTES = LINE_WORDS * 4;
const AGENDA_AT = LINE_BYTES * 2;
const SPARE_AT = AGENDA_AT + 8;
const OWN_WORDS = SPARE_AT / 4 + 2;

export class JoinState {
  readonly heap: SlabAllocator;
  readonly keys: KeyIndex;
  readonly lines: VersionLists;
  readonly records: RecordStore;
  readonly results: JoinResults;
  /** By side. A join whose sides fall due together uses the first. */
  readonly agendas: readonly [TimerQueue, TimerQueue];
  /** By side: no event with an earlier time will be added. Infinity once the side has ended. */
  readonly watermarks = Float64Array.of(-Infinity, -Infinity);
  /** By side, the events that are held. */
  readonly held = [0, 0];

  constructor(
    memory: MemoryBudget,
    readonly outcomes: Outcomes,
  ) {
    this.heap = new SlabAllocator(memory);
    this.keys = new KeyIndex(this.heap, OWN_WORDS);
    this.lines = new VersionLists(this.heap);
    this.records = new RecordStore(this.heap, outcomes);
    this.results = new JoinResults(this.heap, this.records);
    this.agendas = [new TimerQueue(this.heap, AGENDA_AT), new TimerQueue(this.heap, AGENDA_AT + 4)];
  }

  /** The lower of the two. */
  get watermarkMs(): number {
    return Math.min(this.watermarks[LEFT]!, this.watermarks[RIGHT]!);
  }

  /** An event's key, or 0 if nothing is held for it. With `adds`, it must be given an event, or be `tidied`. */
  keyOf({ keys: { bytes, bounds } }: SideEvents, event: number, adds: boolean): number {
    const start = bounds[event]!;
    const end = bounds[event + 1]!;
    return adds ? this.keys.ensure(bytes, start, end) : this.keys.find(bytes, start, end);
  }

  lineOf(key: number, side: Side): number {
    return key + side * LINE_BYTES;
  }

  /** The index in the heap's words of the one that a kind of join may use for a line. */
  spareOf(key: number, side: Side): number {
    return ((key + SPARE_AT) >>> 2) + side;
  }

  countOf(key: number, side: Side): number {
    return this.lines.countOf(this.lineOf(key, side));
  }

  /** Infinity past the end of the line. */
  timeAt(key: number, side: Side, position: number): number {
    const line = this.lineOf(key, side);
    return position < this.lines.countOf(line) ? this.lines.timeOf(this.lines.itemAt(line, position)) : Infinity;
  }

  /** 0 where an event has been taken out, and its place left. */
  recordAt(key: number, side: Side, position: number): number {
    return this.lines.recordOf(this.lines.itemAt(this.lineOf(key, side), position));
  }

  /** After any others with its time. It gives the event's position. */
  hold(key: number, side: Side, timeMs: number, record: number): number {
    const line = this.lineOf(key, side);
    const position = this.lines.countUpTo(line, timeMs);
    this.lines.insert(line, position, timeMs, record, 0);
    this.held[side]!++;
    return position;
  }

  /** Discards the first events of a line. */
  drop(key: number, side: Side, count: number): void {
    for (let position = 0; position < count; position++) {
      const record = this.recordAt(key, side, position);
      if (record !== 0) this.release(side, record);
    }
    if (count > 0) this.lines.remove(this.lineOf(key, side), 0, count);
  }

  /** Discards an event that is no longer in its line. */
  release(side: Side, record: number): void {
    this.records.discard(record);
    this.held[side]!--;
  }

  /** Forgets a key that has no events. It must be in no agenda. */
  tidy(key: number): void {
    if (this.countOf(key, LEFT) + this.countOf(key, RIGHT) === 0) this.keys.remove(key);
  }

  /** The one that holds the most events. */
  largestKey(): { readonly key: Key; readonly events: number } | undefined {
    let [largest, events] = [0, 0];
    for (const key of this.keys.nodes()) {
      const count = this.countOf(key, LEFT) + this.countOf(key, RIGHT);
      if (count > events) [largest, events] = [key, count];
    }
    const bytes = largest === 0 ? undefined : this.keys.keyOf(largest);
    return bytes && { key: keyAt(bytes, 0, bytes.length), events };
  }
}
