import type { Progress } from "../../base/time/watermark.js";
import { abilitiesOf } from "../../sources/registry.js";
import { ChangelogTable } from "../../tables/changelog/changelog.js";
import { type Assembled, inboxOf, type Site } from "./context.js";

export function changelog(
  { spec, source, context, options, statePath, identity }: Site,
  inputs: ReadonlySet<Progress>,
): Assembled {
  const { staleIfError = Infinity, ttl, storage } = options;
  const { takesPushes } = abilitiesOf(options.source);
  // Pushed rows are nowhere else, so wherever they can be kept they are.
  const disk = statePath !== undefined && (storage === "disk" || takesPushes) ? { statePath, identity } : undefined;
  const hasTwoClocks = context.isCdc && options.version?.field !== undefined;
  const table = new ChangelogTable({ ...spec, staleIfError, ttl, disk, inputs, hasTwoClocks }, source, context.runtime);
  return { table, inbox: takesPushes ? inboxOf(context, (changes) => table.push(changes)) : undefined };
}
