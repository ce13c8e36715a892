// Builds dist/: the kernel from AssemblyScript, the status page as one file, and all else from TypeScript.

import { spawnSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import { createRequire } from "node:module";
import { fileURLToPath } from "node:url";
import { writeBundle, writeJsonSchema } from "./bundle.js";
import { writeKernel } from "./kernel.js";
import { writePage } from "./page.js";
import { writeTypes } from "./types.js";

const { resolve } = createRequire(import.meta.url);

function node(script, ...args) {
  const { status } = spawnSync(process.execPath, [resolve(script), ...args], { stdio: "inherit" });
  if (status !== 0) process.exit(status ?? 1);
}

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
rmSync("dist", { recursive: true, force: true });
await writeKernel();
writeTypes();
await writeBundle();
await writeJsonSchema();
node("typescript/bin/tsc", "-p", "src/server/page");
writePage();
chmodSync("dist/cli/main.js", 0o755);
