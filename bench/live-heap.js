// For `node --import`. Writes the heap's size after the latest full collection to the file that LIVE_HEAP names. The
// heap in use is mostly garbage, which would hide a slow leak, and a forced collection would show as latency.
import { renameSync, writeFileSync } from "node:fs";
import { GCProfiler } from "node:v8";

const path = process.env.LIVE_HEAP;

function watch(liveBytes) {
  writeFileSync(`${path}.new`, String(liveBytes));
  renameSync(`${path}.new`, path);
  const profiler = new GCProfiler();
  profiler.start();
  setTimeout(() => {
    const last = profiler.stop().statistics.findLast(({ gcType }) => gcType === "MarkSweepCompact");
    watch(last?.afterGC.heapStatistics.usedHeapSize ?? liveBytes);
  }, 1000).unref();
}

watch(process.memoryUsage().heapUsed);
