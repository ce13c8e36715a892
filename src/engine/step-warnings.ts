import { formatPath } from "../base/path.js";
import { formatTime } from "../base/time/reader.js";
import { formatDuration } from "../base/units.js";
import { listOf } from "../base/wording.js";
import type { JoinSettings } from "../config/join-options.js";
import type { KeySamples } from "../joins/driver/key-samples.js";
import { SIDE_NAMES } from "../joins/strategies/strategy.js";
import type { StepCounters } from "../lookup/step-counters.js";
import type { LookupOptions } from "../lookup/steps/lookup/options.js";
import { formatKey, type Key, type KeyShape, partsOf } from "../model/key.js";
import { Probe } from "../model/probe.js";
import { STATUS_INFO } from "../model/status.js";
import type { TableReader } from "../model/table.js";
import { awaitAnswers } from "../tables/answers.js";
import type { CompiledPipeline } from "./compiled-pipeline.js";

/** It stands for a join among the positions of steps. */
const JOIN_POSITION = -1;

/** For the end of a run: each step that met an outage and went on, or that never matched. */
export async function closingWarnings(compiled: CompiledPipeline): Promise<string[]> {
  const outages = compiled.steps.flatMap((step, position) => {
    const counters = compiled.stepCounters[position]!;
    const { stale, fallback, failed } = counters.stats();
    if ("map" in step || (counters.toleratedOutage === undefined && stale + fallback === 0)) return [];
    const counts = listOf({ stale, "from the fallback": fallback, failed });
    return `The lookup in "${step.table.name}" met an outage: ${counts}. ${counters.toleratedOutage ?? ""}`.trim();
  });
  return [...outages, ...(await unmatchedSteps(compiled, 1)).values()];
}

/** By position, a warning for each step that has not matched in at least so many lookups, which is most likely a typo. */
export async function unmatchedSteps(compiled: CompiledPipeline, leastLookups: number): Promise<Map<number, string>> {
  const warnings = new Map<number, string>();
  const { join } = compiled.settings;
  if (join !== undefined && compiled.join!.hasNeverMatched(leastLookups))
    warnings.set(JOIN_POSITION, `The join never matched. ${explainUnmatchedJoin(join, compiled.join!.samples)}`);
  for (const [position, step] of compiled.steps.entries()) {
    const counters = compiled.stepCounters[position]!;
    const { found, missing, noKey, stale, fallback, failed } = counters.stats();
    if ("map" in step || found + stale + fallback + failed > 0 || missing + noKey < leastLookups) continue;
    warnings.set(position, await neverMatched(step.table, step.options, counters));
  }
  return warnings;
}

function explainUnmatchedJoin(join: JoinSettings, samples: KeySamples): string {
  const { shared } = samples;
  if (shared === undefined) {
    const sentences = SIDE_NAMES.map((name, side) => {
      const key = samples.findAny(side);
      return key === undefined
        ? `No ${name} event has a value at ${formatBy(join[name].by)}.`
        : `The ${name} has keys such as ${formatKey(key)}.`;
    });
    return sentences.join(" ");
  }
  const lead = `Both sides have the key ${formatKey(shared.key)}, but`;
  const causes: string[] = [];
  if (SIDE_NAMES.some((name) => join[name].changeFormat !== undefined))
    causes.push("its row was deleted, or given another key, before the other side's came");
  const bound = "window" in join ? "window" : "between" in join ? "between" : join.ttl !== undefined && "ttl";
  if (bound && join.left.time !== undefined) {
    const [left, right] = shared.timesMs.map(formatTime);
    causes.push(`its times do not fit the join's ${bound}: the left has ${left}, and the right ${right}`);
  } else if (bound) causes.push("it expired by the join's ttl before the other side's came");
  return causes.length === 0 ? `${lead} no event has found a partner yet.` : `${lead} ${causes.join("; or ")}.`;
}

async function neverMatched(table: TableReader, step: LookupOptions, { missed }: StepCounters): Promise<string> {
  const by = formatBy(step.by);
  const lead = `The lookup in "${table.name}" by ${by} never matched.`;
  if (missed?.timeMs !== undefined && (await hasKey(table, missed.key))) {
    const version =
      step.tolerance === undefined
        ? "at or before"
        : `within the tolerance of ${formatDuration(step.tolerance)} before`;
    const problem = `The table has the key ${formatKey(missed.key)}, but no version of it ${version} ${formatTime(missed.timeMs)}`;
    return `${lead} ${problem}. Check the field, unit and zone of asOf, and those of the table's version.`;
  }
  const tableKey = await table.sampleKey();
  const ofEvents =
    missed === undefined ? `No event has a value at ${by}` : `Events have keys such as ${formatKey(missed.key)}`;
  const ofTable = tableKey === undefined ? "" : `, and the table has keys such as ${formatKey(tableKey)}`;
  return `${lead} ${ofEvents}${ofTable}.${suggestFix(table.keyShape, tableKey)}`;
}

/** Whether the table has a row for a key at the latest time. */
async function hasKey(table: TableReader, key: Key): Promise<boolean> {
  const probe = new Probe(1, table.keyShape, []).addValues(partsOf(key).map((part) => [part]));
  const { statuses } = await awaitAnswers(probe, table);
  return STATUS_INFO[statuses[0]!]!.hasRow;
}

/** What the form of one of a table's keys suggests, as a sentence after a space, or nothing. */
function suggestFix({ columns, isCidr }: KeyShape, tableKey: Key | undefined): string {
  const parts = tableKey === undefined ? [] : partsOf(tableKey);
  if (!isCidr && parts.some((part) => /[.:][\da-f]*\/\d+$/i.test(part))) return " For networks, set match: cidr.";
  const binary = columns[parts.findIndex((part) => /^[\w+/]{22}==$/.test(part))];
  return binary ? ` That is binary, as base64. If it is a UUID, set types: { ${binary}: uuid }.` : "";
}

function formatBy(by: LookupOptions["by"]): string {
  return by.map(formatPath).join(" and ");
}
