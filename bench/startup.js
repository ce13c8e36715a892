// Measures the command's start-up time.
import { execFileSync } from "node:child_process";
import { MAIN, pathOf } from "./contest.js";
import { printTable } from "./report.js";

const COMMANDS = {
  "sidejoin --help": { args: [MAIN, "--help"], prints: "Usage: sidejoin" },
  "sidejoin run, on 3 events": {
    args: [MAIN, "run", "-q", "-c", pathOf("../examples/orders/sidejoin.yaml")],
    prints: "Kettle",
  },
  "node -e 0": { args: ["-e", "0"], prints: "" },
};

export function startup({ rounds }) {
  // Node takes longer to read extra certificates than for all the rest of its start-up, which would flatter the ratio.
  const { NODE_EXTRA_CA_CERTS, ...env } = process.env;
  const all = Object.entries(COMMANDS).map(([name, command]) => ({ name, ...command, timesMs: [] }));
  for (let round = 0; round < rounds * 7; round++) {
    for (const { name, args, prints, timesMs } of all) {
      const beganMs = performance.now();
      const output = execFileSync(process.execPath, args, { env, encoding: "utf8" });
      timesMs.push(performance.now() - beganMs);
      if (!output.includes(prints)) throw new Error(`${name} printed: ${output}`);
    }
  }
  const medians = all.map(({ timesMs }) => timesMs.sort((a, b) => a - b)[timesMs.length >> 1]);
  const rows = medians.map((ms, i) => [all[i].name, Math.round(ms), (ms / medians.at(-1)).toFixed(1)]);
  printTable("startup: from the start of the process to its exit", ["", "Milliseconds", "Ratio"], rows);
}
