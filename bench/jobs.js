// The benchmarks, by name.
import { asof, disk, invalidation } from "./changes.js";
import { contest, sidejoin } from "./contest.js";
import { joinGrowth, joins } from "./joins.js";
import { kafka } from "./kafka.js";
import { duckdb, peer } from "./peers.js";
import { growth, reload } from "./reload.js";
import { serve } from "./serve.js";
import { latency, stores, withStore } from "./stores.js";

async function preload(workload) {
  const contenders = [
    sidejoin("sidejoin", { source: { type: "file", path: workload.products } }, workload),
    ...duckdb(workload.products, workload),
    peer("by hand", "by-hand.js", workload.products, workload),
  ];
  await contest("preload: the products come from a file", contenders, workload);
}

function redis(workload) {
  return withStore("redis", workload, (table, { url }) => {
    const contenders = [sidejoin("sidejoin", table, workload), peer("by hand", "by-hand.js", url, workload)];
    return contest("redis: the products come from Redis, through a cache of 100,000", contenders, workload);
  });
}

export const JOBS = {
  preload,
  redis,
  stores,
  latency,
  reload,
  growth,
  serve,
  asof,
  disk,
  invalidation,
  joins,
  joinGrowth,
  kafka,
};

/** Those that have no use for the views and the products. */
export const STANDALONE = ["disk", "invalidation", "joins", "joinGrowth"];
