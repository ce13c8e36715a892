// Bundles src/ into a few files. Node takes longer to find and link several hundred modules than a small run takes.
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { isAbsolute } from "node:path";
import { build } from "rolldown";
import { toJSONSchema } from "zod";

const ENTRIES = {
  index: "src/index.ts",
  "cache/index": "src/cache/index.ts",
  "cli/main": "src/cli/main.ts",
  "threads/run": "src/app/workers/run-thread.ts",
  "threads/serve": "src/server/thread.ts",
  "threads/parquet": "src/records/parquet/thread.ts",
};

/** What every run needs. All other packages are loaded from node_modules, on first use. */
const BUNDLED = ["@date-fns/tz", "commander", "p-limit", "yaml", "yocto-queue", "zod"];

const isPackage = (id) => !id.startsWith(".") && !id.startsWith("src/") && !isAbsolute(id);

export async function writeBundle() {
  await build({
    input: ENTRIES,
    platform: "node",
    external: (id) => isPackage(id) && !BUNDLED.some((name) => id === name || id.startsWith(`${name}/`)),
    output: { dir: "dist", chunkFileNames: "chunks/[name].js", comments: false, minifyInternalExports: false },
  });
  writeFileSync("dist/LICENSES.txt", BUNDLED.map(licenseOf).join("\n\n"));
}

export async function writeJsonSchema() {
  const file = "dist/chunks/schema.tmp.js";
  await build({
    input: "src/config/schema.ts",
    platform: "node",
    external: isPackage,
    output: { file, codeSplitting: false },
  });
  const { configSchema } = await import(`../${file}`);
  rmSync(file);
  writeFileSync(
    "dist/schema.json",
    JSON.stringify(toJSONSchema(configSchema, { io: "input", unrepresentable: "any" })),
  );
}

function licenseOf(name) {
  const file = readdirSync(`node_modules/${name}`).find((one) => /^licen[cs]e/i.test(one));
  return `${name}\n\n${readFileSync(`node_modules/${name}/${file}`, "utf8").trim()}\n`;
}
