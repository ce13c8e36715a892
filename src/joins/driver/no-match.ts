import { formatPath } from "../../base/path.js";
import { formatTime } from "../../base/time/reader.js";
import { formatKey } from "../../model/key.js";
import type { JoinSettings } from "../options.js";
import { SIDE_NAMES } from "../strategies/strategy.js";
import type { KeySamples } from "./key-samples.js";

/** Returns the likely reason why a join has never matched. */
export function explainUnmatchedJoin(join: JoinSettings, samples: KeySamples): string {
  const { shared } = samples;
  if (shared === undefined) {
    const sentences = SIDE_NAMES.map((name, side) => {
      const key = samples.findAny(side);
      return key === undefined
        ? `No ${name} event has a value at ${join[name].by.map(formatPath).join(" and ")}.`
        : `The ${name} has keys such as ${formatKey(key)}.`;
    });
    return sentences.join(" ");
  }
  const lead = `Both sides have the key ${formatKey(shared.key)}, but`;
  const causes: string[] = [];
  if (SIDE_NAMES.some((name) => join[name].changeFormat !== undefined))
    causes.push("its row was deleted, or given another key, before the other side's event arrived");
  const bound = "window" in join ? "window" : "between" in join ? "between" : join.ttl !== undefined && "ttl";
  if (bound && join.left.time !== undefined) {
    const [left, right] = shared.timesMs.map(formatTime);
    causes.push(`its times do not fit the join's ${bound}: the left has ${left}, and the right ${right}`);
  } else if (bound) causes.push("it expired by the join's ttl before the other side's event arrived");
  return causes.length === 0 ? `${lead} no event has found a partner yet.` : `${lead} ${causes.join("; or ")}.`;
}
