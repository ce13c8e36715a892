import type { StepStats } from "../../lookup/step-counters.js";
import type { SidecarStatus } from "../status.js";
import { computeShare } from "./format.js";

/** A step's match rate covers this many polls, up to the latest in which it made a lookup. */
const WINDOW_POLLS = 5;

export function countLookups(steps: readonly (StepStats | undefined)[]): [matched: number, all: number] {
  const sum = (read: (step: StepStats) => number): number =>
    steps.reduce((total, step) => total + (step ? read(step) : 0), 0);
  const matched = sum(({ found, stale, fallback }) => found + stale + fallback);
  return [matched, matched + sum(({ missing, noKey, failed }) => missing + noKey + failed)];
}

/** Returns a step's latest match rate, or that since the start if the page has seen it make no lookup. */
export function computeRecentMatchRate(
  history: readonly SidecarStatus[],
  pipeline: string,
  position: number,
): number | undefined {
  const counts = history.map(({ pipelines }) => countLookups([pipelines[pipeline]?.steps[position]]));
  const [matched, all] = counts.at(-1)!;
  const lastActive = counts.findIndex(([, earlier]) => earlier === all);
  const [oldMatched, oldAll] = lastActive === 0 ? [0, 0] : counts[Math.max(0, lastActive - WINDOW_POLLS)]!;
  return computeShare(matched - oldMatched, all - oldAll);
}
