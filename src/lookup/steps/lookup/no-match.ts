import { formatTime } from "../../../base/time/reader.js";
import { formatDuration } from "../../../base/units.js";
import { formatKey, type Key, type KeyShape, splitKey } from "../../../model/key.js";
import { Probe } from "../../../model/probe.js";
import { STATUS_INFO } from "../../../model/status.js";
import type { TableReader } from "../../../model/table.js";
import { awaitAnswers } from "../../../tables/answers.js";
import type { Miss } from "../../step-counters.js";
import type { LookupOptions } from "./options.js";

/** Returns the likely cause of a lookup's misses. Without `missed`, the events have had no keys. */
export async function explainNoMatch(table: TableReader, step: LookupOptions, missed?: Miss): Promise<string> {
  const by = formatBy(step);
  const call = step.by.find(({ root, text }) => root.kind === "path" && /\w\(.*\)/.test(text));
  if (missed === undefined && call !== undefined)
    return `That is read as a field's name. To compute the key, write by: { expr: ${JSON.stringify(call.text)} }.`;
  if (
    step.condition !== undefined &&
    missed !== undefined &&
    missed.timeMs === undefined &&
    (await hasKey(table, missed.key))
  )
    return `The table has the key ${formatKey(missed.key)}, but the condition was true for none of its rows.`;
  if (missed?.timeMs !== undefined && (await hasKey(table, missed.key))) {
    const { tolerance } = step;
    const version =
      tolerance === undefined ? "at or before" : `within the tolerance of ${formatDuration(tolerance)} before`;
    const problem = `The table has the key ${formatKey(missed.key)}, but no version of it ${version} ${formatTime(missed.timeMs)}`;
    return `${problem}. Check the field, unit and zone of asOf, and those of the table's version.`;
  }
  const tableKey = await table.sampleKey();
  const eventKeys =
    missed === undefined ? `No event has a value at ${by}` : `Events have keys such as ${formatKey(missed.key)}`;
  const tableKeys = tableKey === undefined ? "" : `, and the table has keys such as ${formatKey(tableKey)}`;
  return `${eventKeys}${tableKeys}.${suggestFix(table.keyShape, tableKey)}`;
}

export function formatBy({ by }: LookupOptions): string {
  return by.map(({ text }) => text).join(" and ");
}

/** Whether the table has a row for a key at the latest time. */
async function hasKey(table: TableReader, key: Key): Promise<boolean> {
  const probe = new Probe(1, table.keyShape, []).addValues(splitKey(key).map((part) => [part]));
  const { statuses } = await awaitAnswers(probe, table);
  return STATUS_INFO[statuses[0]!]!.hasRow;
}

/** Returns a hint based on the form of one of the table's keys, with a leading space, or else an empty string. */
function suggestFix({ columns, match }: KeyShape, tableKey: Key | undefined): string {
  const parts = tableKey === undefined ? [] : splitKey(tableKey);
  if (match !== "cidr" && parts.some((part) => /[.:][\da-f]*\/\d+$/i.test(part)))
    return " For networks, set match: cidr.";
  const binary = columns[parts.findIndex((part) => /^[\w+/]{22}==$/.test(part))];
  return binary ? ` That is binary, as base64. If it is a UUID, set types: { ${binary}: uuid }.` : "";
}
