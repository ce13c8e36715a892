// Loaded into each contender, which then reports its peak resident memory, in kilobytes, on descriptor 3.
import { writeSync } from "node:fs";
import { isMainThread } from "node:worker_threads";
import { peakKilobytesOf } from "./memory.js";

// On Linux, maxRSS starts from what the parent had.
if (isMainThread)
  process.on("exit", () => writeSync(3, String(peakKilobytesOf("self") || process.resourceUsage().maxRSS)));
