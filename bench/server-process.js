import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { readPeakKilobytes } from "./memory.js";

/** Starts Node, and waits until it logs that it is ready. Returns what it has logged by then, such as addresses. */
export async function startProcess(...args) {
  const child = spawn(process.execPath, args, { stdio: ["ignore", "inherit", "pipe"] });
  process.once("exit", () => child.kill());
  const server = {
    pid: child.pid,
    stop: () => child.kill() && once(child, "exit"),
    peakMegabytes: () => readPeakKilobytes(child.pid) / 1024,
  };
  for await (const line of createInterface({ input: child.stderr })) {
    if (Object.assign(server, JSON.parse(line)).msg === "Ready.") break;
  }
  if (server.msg !== "Ready.") throw new Error(server.msg);
  child.stderr.resume();
  return server;
}
