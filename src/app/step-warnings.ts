import { formatKey, type Key, type KeyShape, partsOf } from "../core/key.js";
import { formatPath } from "../core/path.js";
import type { Reader } from "../core/table.js";
import { listOf } from "../core/wording.js";
import type { LookupOptions } from "../lookup/options.js";
import type { Tally } from "../lookup/tally.js";
import type { Flow } from "./flow.js";

/** It stands for a join among the positions of steps. */
const JOIN_POSITION = -1;

/** For the end of a run: each step that met an outage and went on, or that never matched. */
export async function closingWarnings(flow: Flow): Promise<string[]> {
  const outages = flow.steps.flatMap((step, position) => {
    const tally = flow.tallies[position]!;
    const { stale, fallback, failed } = tally.stats();
    if ("map" in step || (tally.toleratedOutage === undefined && stale + fallback === 0)) return [];
    const counts = listOf({ stale, "from the fallback": fallback, failed });
    return `The lookup in "${step.table.name}" met an outage: ${counts}. ${tally.toleratedOutage ?? ""}`.trim();
  });
  return [...outages, ...(await unmatchedSteps(flow, 1)).values()];
}

/** By position, a warning for each step that has not matched in at least so many lookups, which is most likely a typo. */
export async function unmatchedSteps(flow: Flow, leastLookups: number): Promise<Map<number, string>> {
  const warnings = new Map<number, string>();
  const { join } = flow.settings;
  const ofJoin = join && flow.join!.unmatched(leastLookups, [join.left.by, join.right.by].map(formatBy));
  if (ofJoin !== undefined) warnings.set(JOIN_POSITION, ofJoin);
  for (const [position, step] of flow.steps.entries()) {
    const tally = flow.tallies[position]!;
    const { found, missing, noKey, stale, fallback, failed } = tally.stats();
    if ("map" in step || found + stale + fallback + failed > 0 || missing + noKey < leastLookups) continue;
    warnings.set(position, await neverMatched(step.table, formatBy(step.options.by), tally));
  }
  return warnings;
}

async function neverMatched(table: Reader, by: string, { missedKey }: Tally): Promise<string> {
  const tableKey = await table.sampleKey();
  const ofEvents =
    missedKey === undefined ? `No event has a value at ${by}` : `Events have keys such as ${formatKey(missedKey)}`;
  const ofTable = tableKey === undefined ? "" : `, and the table has keys such as ${formatKey(tableKey)}`;
  return `The lookup in "${table.name}" by ${by} never matched. ${ofEvents}${ofTable}.${suggestFix(table.keyShape, tableKey)}`;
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
