// Third-party clients that the sidecar is tested with.
import { join } from "node:path";
import { findProgram } from "./process.js";
import { CACHE } from "./programs.js";

export const TOOLS = Object.fromEntries(
  ["chromium", "grpcurl", "promtool", "curl", "python3", "protoc", "go"].map((name) => [
    name,
    findProgram(name, [join(CACHE, name, "bin")]),
  ]),
);

/** Returns whether to skip a tool's tests, as `isMissing` does for a server. */
export function isToolMissing(name) {
  return !process.env.CI && TOOLS[name] === undefined;
}
