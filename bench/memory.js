import { existsSync, readFileSync } from "node:fs";

/** Returns the peak resident memory of a running process, or NaN if the system is not Linux. */
export function readPeakKilobytes(pid) {
  const status = `/proc/${pid}/status`;
  return existsSync(status) ? Number(/VmHWM:\s*(\d+)/.exec(readFileSync(status))[1]) : Number.NaN;
}
