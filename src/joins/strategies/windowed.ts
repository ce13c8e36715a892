import { HAS_KEY } from "../../model/status.js";
import type { JoinState } from "../state/join-state.js";
import type { JoinHow, WindowOptions } from "./options.js";
import { getOuterSides, type JoinStrategy, LEFT, RIGHT, SIDES, type Side, type SideEvents } from "./strategy.js";
import { createWindows, type Windows } from "./windows.js";

/** A key's events in one window, of which `done` lefts have been listed. */
interface WindowGroup {
  readonly lefts: readonly number[];
  readonly rights: readonly number[];
  readonly startMs: number;
  readonly endMs: number;
  done: number;
}

const NONE: readonly number[] = [];

/**
 * `cogroup`, which gives each key's events in a window as one result once the window has closed, and `window`, which
 * gives the product of the same groups. An event is held once, however many sliding windows it lies in.
 */
export class WindowedJoin implements JoinStrategy {
  readonly #windows: Windows;
  /** Undefined in a cogroup. */
  readonly #isOuter: readonly [boolean, boolean] | undefined;
  /** The group of the first key that is due, while its product is being listed. */
  #open: WindowGroup | undefined;

  constructor(
    private readonly state: JoinState,
    { window, how }: { readonly window: WindowOptions; readonly how?: JoinHow },
  ) {
    this.#windows = createWindows(window, state);
    this.#isOuter = how && getOuterSides(how);
  }

  add(side: Side, events: SideEvents, event: number, timeMs: number): void {
    const { state } = this;
    const endMs = this.#windows.firstEndOf(timeMs);
    const record = state.records.create(events, event);
    if (endMs === Infinity || events.statuses[event] !== HAS_KEY) return void this.#addAlone(side, record, timeMs);
    const key = state.keyOf(events, event, true);
    state.hold(key, side, timeMs, record);
    if (endMs < state.agendas[0].dueOf(key)) state.agendas[0].set(key, endMs);
  }

  settle(): boolean {
    const { state } = this;
    const [timers] = state.agendas;
    const windows = this.#windows;
    while (timers.firstDueMs < Infinity && windows.isClosed(timers.firstDueMs, state.watermarkMs)) {
      if (state.results.isFull) return false;
      const { firstKey: key, firstDueMs } = timers;
      const endMs = this.#open ? firstDueMs : windows.extend(key, firstDueMs);
      if (endMs > firstDueMs) {
        timers.set(key, endMs);
        continue;
      }
      const group = this.#open ?? this.#resolveGroup(key, endMs);
      this.#open = this.#list(group) ? undefined : group;
      if (this.#open === undefined) this.#close(key, endMs);
    }
    return true;
  }

  nextDueMs(): number {
    return this.state.agendas[0].firstDueMs;
  }

  adopt(key: number): void {
    this.#schedule(key, this.state.watermarkMs);
  }

  /** An event without a key is a group by itself, in each of its windows, and has nothing to wait for. */
  #addAlone(side: Side, record: number, timeMs: number): void {
    const windows = this.#windows;
    const [lefts, rights] = side === LEFT ? [[record], NONE] : [NONE, [record]];
    for (let endMs = windows.firstEndOf(timeMs); endMs < Infinity; endMs = windows.endAfter(endMs, timeMs)) {
      this.#list({ lefts, rights, startMs: windows.startOf(endMs, timeMs), endMs, done: 0 });
    }
    this.state.records.discard(record);
  }

  /** What lay before the window has been dropped, so it has each line's first events. */
  #resolveGroup(key: number, endMs: number): WindowGroup {
    const { state } = this;
    const leftCount = state.lines.countBefore(state.lineOf(key, LEFT), endMs);
    const rightCount = state.lines.countBefore(state.lineOf(key, RIGHT), endMs);
    const lefts = this.#recordsOf(key, LEFT, leftCount, rightCount);
    const rights = this.#recordsOf(key, RIGHT, rightCount, leftCount);
    return { lefts, rights, startMs: this.#windows.startOf(endMs, this.#firstTimeOf(key)), endMs, done: 0 };
  }

  /** Where nothing will come of a side, listing its events for each of a thousand windows would be all the work. */
  #recordsOf(key: number, side: Side, count: number, partners: number): readonly number[] {
    if (count === 0 || (partners === 0 && this.#isOuter?.[side] === false)) return NONE;
    const records = new Array<number>(count);
    for (let at = 0; at < count; at++) records[at] = this.state.recordAt(key, side, at);
    return records;
  }

  /** It says whether the group is done. One that has only one side always is. */
  #list(group: WindowGroup): boolean {
    const { results } = this.state;
    const { lefts, rights } = group;
    if (lefts.length + rights.length === 0) return true;
    const ending = results.endingOf(group.startMs, group.endMs);
    if (this.#isOuter === undefined) results.addGroup(lefts, rights, ending);
    else if (lefts.length === 0 || rights.length === 0) {
      const side = lefts.length === 0 ? RIGHT : LEFT;
      if (this.#isOuter[side])
        for (const record of side === LEFT ? lefts : rights) results.add(side, record, 0, ending);
    } else {
      do {
        for (const right of rights) results.add(LEFT, lefts[group.done]!, right, ending);
      } while (++group.done < lefts.length && !results.isFull);
      return group.done === lefts.length;
    }
    return true;
  }

  #close(key: number, endMs: number): void {
    const { state } = this;
    const spentMs = this.#windows.spentBefore(endMs);
    for (const side of SIDES) state.drop(key, side, state.lines.countBefore(state.lineOf(key, side), spentMs));
    this.#schedule(key, endMs);
  }

  #schedule(key: number, closedMs: number): void {
    const firstMs = this.#firstTimeOf(key);
    this.state.agendas[0].set(key, firstMs === Infinity ? Infinity : this.#windows.endBeyond(closedMs, firstMs));
    this.state.tidy(key);
  }

  #firstTimeOf(key: number): number {
    return Math.min(this.state.timeAt(key, LEFT, 0), this.state.timeAt(key, RIGHT, 0));
  }
}
