// Loaded into each contender, which then reports its peak resident memory, in kilobytes, on descriptor 3.
import { writeSync } from "node:fs";
import { isMainThread } from "node:worker_threads";
import { readPeakKilobytes } from "./memory.js";

// On Linux, maxRSS is inherited from the parent process.
if (isMainThread)
  process.on("exit", () => writeSync(3, String(readPeakKilobytes("self") || process.resourceUsage().maxRSS)));
