// Which window of a key is the next to close.

import type { JoinState } from "../state/join-state.js";
import type { WindowOptions } from "./options.js";
import { LEFT, RIGHT, type Side } from "./strategy.js";

/** Windows are known by their ends. */
export interface Windows {
  /** The earliest that an event with this time can lie in. Infinity if it lies in none. */
  firstEndOf(timeMs: number): number;
  /** The one after, for an event that has no key. Infinity if it lies in no more. */
  endAfter(endMs: number, timeMs: number): number;
  isClosed(endMs: number, watermarkMs: number): boolean;
  /** Where a key's first window ends, given where it was last known to. */
  extend(key: number, endMs: number): number;
  /** Where one starts whose first event has this time. */
  startOf(endMs: number, firstMs: number): number;
  /** The events before this time lie in no later window. */
  spentBefore(endMs: number): number;
  /** The first window of an event that ends after a time, which it is known to have. */
  endBeyond(closedMs: number, timeMs: number): number;
}

export function createWindows(options: WindowOptions, state: JoinState): Windows {
  if (options.type === "session") return sessions(options.gap, state);
  return fixed(options.size, options.type === "sliding" ? options.slide : options.size, options.offset);
}

function fixed(sizeMs: number, slideMs: number, offsetMs: number): Windows {
  const firstEndAfter = (timeMs: number): number =>
    offsetMs + (Math.floor((timeMs - sizeMs - offsetMs) / slideMs) + 1) * slideMs + sizeMs;
  const holding = (endMs: number, timeMs: number): number => (endMs - sizeMs <= timeMs ? endMs : Infinity);
  return {
    firstEndOf: (timeMs) => holding(firstEndAfter(timeMs), timeMs),
    endAfter: (endMs, timeMs) => holding(firstEndAfter(endMs), timeMs),
    isClosed: (endMs, watermarkMs) => endMs <= watermarkMs,
    extend: (_key, endMs) => endMs,
    startOf: (endMs) => endMs - sizeMs,
    spentBefore: (endMs) => Math.min(endMs, endMs - sizeMs + slideMs),
    endBeyond: (closedMs, timeMs) => firstEndAfter(Math.max(closedMs, timeMs)),
  };
}

/** A session's end is found only when it seems to be due, so an event that merely prolongs one costs nothing. */
function sessions(gapMs: number, state: JoinState): Windows {
  const lastUpTo = (key: number, side: Side, timeMs: number): number => {
    const count = state.lines.countUpTo(state.lineOf(key, side), timeMs);
    return count === 0 ? -Infinity : state.timeAt(key, side, count - 1);
  };
  return {
    firstEndOf: (timeMs) => timeMs + gapMs,
    endAfter: () => Infinity,
    // An event at its very end would still join it.
    isClosed: (endMs, watermarkMs) => endMs < watermarkMs,
    extend(key, knownMs) {
      for (let endMs = knownMs; ; ) {
        const nextMs = Math.max(lastUpTo(key, LEFT, endMs), lastUpTo(key, RIGHT, endMs)) + gapMs;
        if (nextMs <= endMs) return endMs;
        endMs = nextMs;
      }
    },
    startOf: (_endMs, firstMs) => firstMs,
    spentBefore: (endMs) => endMs,
    endBeyond: (_closedMs, timeMs) => timeMs + gapMs,
  };
}
