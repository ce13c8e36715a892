import { formatPath } from "../../../base/path.js";
import { describeTimeField, TimeReader } from "../../../base/time/reader.js";
import { withOutageRetry, withRetryOnMiss } from "../../../tables/requery.js";
import { defineStep, type Step, type StepContext, type StepPlan } from "../contract.js";
import { checkLookup } from "./checks.js";
import { explainNoMatch } from "./no-match.js";
import { type LookupOptions, listReadPaths, lookupOptions } from "./options.js";
import { LookupStage } from "./stage.js";
import { listTargets } from "./targets.js";

export const lookup = defineStep({ options: lookupOptions, namesTable: true, check: checkLookup, plan: planLookup });

function planLookup(options: LookupOptions): StepPlan {
  const { lookup: table, by, fields, asOf, onError } = options;
  const writes = listTargets(options).map(({ path }) => path);
  const columns = fields?.map(([column]) => column) ?? [];
  return {
    reads: listReadPaths(options),
    writes,
    explodes: options.explode,
    lookup: { table, keys: by, columns, into: fields ? undefined : writes[0], asOf, failsOnOutage: onError === "fail" },
    view: { lookup: table, by: by.map(formatPath), writes: writes.map(formatPath) },
    open: (context) => openLookup(options, context),
  };
}

function openLookup(options: LookupOptions, { table: given, counters, runtime }: StepContext): Step {
  const { by, asOf, retryOnMiss, onError } = options;
  const { reader, many } = given!;
  const retrying = retryOnMiss?.retries ? withRetryOnMiss(reader, retryOnMiss, runtime.clock) : reader;
  const times = asOf && new TimeReader(asOf, describeTimeField(asOf), runtime);
  return {
    addTo(stages, { resolvePath, backoff, findWatermark }) {
      const field = asOf?.field && resolvePath(asOf.field);
      const resolved = { ...options, by: by.map(resolvePath), asOf: asOf && { ...asOf, field } };
      const table = backoff && onError === "fail" ? withOutageRetry(retrying, backoff) : retrying;
      const last = stages.at(-1);
      const stage = last instanceof LookupStage && last.accepts(resolved) ? last : new LookupStage();
      if (stage !== last) stages.push(stage);
      stage.add({ options: resolved, table, many, times, counters, findWatermark });
    },
    explainNoMatch: () => explainNoMatch(retrying, options, counters.missed),
  };
}
