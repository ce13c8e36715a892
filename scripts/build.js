// Builds dist/: the kernel from AssemblyScript, the status page as one file, and all else from TypeScript.

import { fork } from "node:child_process";
import { once } from "node:events";
import { chmodSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { writeBundle, writeJsonSchema } from "./bundle.js";
import { writePage } from "./page.js";
import { writeTypes } from "./types.js";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
rmSync("dist", { recursive: true, force: true });
// The kernel takes as long to compile as all the rest, so it gets its own process.
const kernel = once(fork("scripts/kernel.js"), "exit");
writeTypes();
await Promise.all([writeBundle(kernel), writePage()]);
chmodSync("dist/cli/main.js", 0o755);
await writeJsonSchema();
const [code] = await kernel;
process.exitCode = code ?? 1;
