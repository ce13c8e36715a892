import { existsSync, readFileSync } from "node:fs";

/** Of a running process. It takes Linux, and is NaN elsewhere. */
export function peakKilobytesOf(pid) {
  const status = `/proc/${pid}/status`;
  return existsSync(status) ? Number(/VmHWM:\s*(\d+)/.exec(readFileSync(status))[1]) : Number.NaN;
}
