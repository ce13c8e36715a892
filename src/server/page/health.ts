// What the page's header says. It says "ready" only if nothing below it is wrong.
import type { TableState } from "../../model/table.js";
import type { SidecarStatus } from "../status.js";
import { computeRecentMatchRate } from "./match-rate.js";

export type Tone = "good" | "warn" | "bad" | "quiet";

export const STATE_TONES: Readonly<Record<TableState, Tone>> = {
  ok: "good",
  loading: "quiet",
  uncached: "warn",
  stale: "warn",
  down: "bad",
};

/** Lists what is wrong, worst first. `history` has the recent statuses, oldest first. */
export function listProblems(history: readonly SidecarStatus[]): { text: string; tone: Tone }[] {
  const { server, pipelines, tables } = history.at(-1)!;
  const ofTables = Object.entries(tables).flatMap(([name, { state }]) =>
    state === "ok" || state === "loading" ? [] : { text: `table ${name} is ${state}`, tone: STATE_TONES[state] },
  );
  const ofPipelines = Object.entries(pipelines).flatMap(([name, { kafka, steps }]): { text: string; tone: Tone }[] => {
    if (server.pipelines[name]!.run?.state === "failed") return [{ text: `pipeline ${name} has failed`, tone: "bad" }];
    if (kafka?.paused !== undefined) return [{ text: `pipeline ${name} is paused`, tone: "bad" }];
    const hasStopped = steps.some((_, position) => computeRecentMatchRate(history, name, position) === 0);
    return hasStopped ? [{ text: `a lookup of ${name} matches nothing`, tone: "warn" }] : [];
  });
  const all = [...ofPipelines, ...ofTables];
  if (server.reloads.lastError !== undefined) all.push({ text: "the config's reload was refused", tone: "warn" });
  return all.sort((a, b) => Number(b.tone === "bad") - Number(a.tone === "bad"));
}
