// Window assigners: they work out which of a key's windows closes next.

import type { JoinState } from "../state/join-state.js";
import type { WindowOptions } from "./options.js";
import { LEFT, RIGHT, type Side } from "./strategy.js";

/** A window is identified by its end time. */
export interface Windows {
  /** Returns the end of the earliest window that an event with this time can be in, or Infinity if there is none. */
  findFirstEnd(timeMs: number): number;
  /** Returns the end of the next window of an event that has no key, or Infinity if it is in no more. */
  findNextEnd(endMs: number, timeMs: number): number;
  isClosed(endMs: number, watermarkMs: number): boolean;
  /** Returns the end of a key's first window, given its last known end. Only sessions grow. */
  extend(key: number, endMs: number): number;
  /** Returns the start of a window, given its end and the time of its first event. */
  startOf(endMs: number, firstMs: number): number;
  /** Returns the time before which events are in no later window than this one. */
  findEvictionTime(endMs: number): number;
  /** Returns the end of an event's first window that ends after `closedMs`. The event must have such a window. */
  findOpenEnd(closedMs: number, timeMs: number): number;
}

export function createWindows(options: WindowOptions, state: JoinState): Windows {
  if (options.type === "session") return createSessionWindows(options.gap, state);
  return createFixedWindows(options.size, options.type === "sliding" ? options.slide : options.size, options.offset);
}

function createFixedWindows(sizeMs: number, slideMs: number, offsetMs: number): Windows {
  const firstEndAfter = (timeMs: number): number =>
    offsetMs + (Math.floor((timeMs - sizeMs - offsetMs) / slideMs) + 1) * slideMs + sizeMs;
  const endIfContains = (endMs: number, timeMs: number): number => (endMs - sizeMs <= timeMs ? endMs : Infinity);
  return {
    findFirstEnd: (timeMs) => endIfContains(firstEndAfter(timeMs), timeMs),
    findNextEnd: (endMs, timeMs) => endIfContains(firstEndAfter(endMs), timeMs),
    isClosed: (endMs, watermarkMs) => endMs <= watermarkMs,
    extend: (_key, endMs) => endMs,
    startOf: (endMs) => endMs - sizeMs,
    findEvictionTime: (endMs) => Math.min(endMs, endMs - sizeMs + slideMs),
    findOpenEnd: (closedMs, timeMs) => firstEndAfter(Math.max(closedMs, timeMs)),
  };
}

/** A session's end is computed only when its timer fires, so an event that merely extends a session costs nothing. */
function createSessionWindows(gapMs: number, state: JoinState): Windows {
  const findLastTimeUpTo = (key: number, side: Side, timeMs: number): number => {
    const count = state.lists.countUpTo(state.listOf(key, side), timeMs);
    return count === 0 ? -Infinity : state.timeAt(key, side, count - 1);
  };
  return {
    findFirstEnd: (timeMs) => timeMs + gapMs,
    findNextEnd: () => Infinity,
    // An event exactly at the session's end would still join it.
    isClosed: (endMs, watermarkMs) => endMs < watermarkMs,
    extend(key, knownMs) {
      for (let endMs = knownMs; ; ) {
        const nextMs = Math.max(findLastTimeUpTo(key, LEFT, endMs), findLastTimeUpTo(key, RIGHT, endMs)) + gapMs;
        if (nextMs <= endMs) return endMs;
        endMs = nextMs;
      }
    },
    startOf: (_endMs, firstMs) => firstMs,
    findEvictionTime: (endMs) => endMs,
    findOpenEnd: (_closedMs, timeMs) => timeMs + gapMs,
  };
}
