// Bundles src/ into a few files. Node takes longer to find and link several hundred modules than a small run takes.
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { isAbsolute, resolve } from "node:path";
import { build } from "rolldown";
import { toJSONSchema } from "zod";

const ENTRIES = {
  index: "src/index.ts",
  "cache/index": "src/cache/index.ts",
  "cli/main": "src/cli/main.ts",
  "threads/run": "src/threads/run/thread.ts",
  "threads/serve": "src/server/thread.ts",
};

/** The packages that every run needs. Only zod is also installed, for its types. Others load on first use. */
export const BUNDLED = ["commander", "p-limit", "yaml", "yocto-queue", "zod"];

const isPackage = (id) => !id.startsWith(".") && !id.startsWith("src/") && !isAbsolute(id);

export async function writeBundle() {
  const external = (id) => isPackage(id) && !BUNDLED.some((name) => id === name || id.startsWith(`${name}/`));
  const output = { dir: "dist", chunkFileNames: "chunks/[name].js", comments: false, minifyInternalExports: false };
  const codeSplitting = { includeDependenciesRecursively: false, groups: [{ name: chooseChunk, debugName: "core" }] };
  await build({
    input: ENTRIES,
    platform: "node",
    external,
    // This is the same parser as ES modules, which load faster than its CommonJS build.
    resolve: { alias: { yaml: resolve("node_modules/yaml/browser/index.js") } },
    preserveEntrySignatures: "allow-extension",
    output: { ...output, codeSplitting },
  });
  await build({
    input: { "threads/parquet": "src/formats/parquet/thread.ts", "threads/verify": "src/state/disk/verify-process.ts" },
    platform: "node",
    external,
    output,
  });
  writeFileSync("dist/LICENSES.txt", BUNDLED.map(readLicense).join("\n\n"));
}

let reach;

/** What every run needs goes in `engine`, or in `base` if `--help` or `sidejoin/cache` needs it too. */
function chooseChunk(id, graph) {
  const findImports = (...roots) => {
    const all = new Set(roots.map((root) => resolve(root)));
    for (const one of all) for (const next of graph.getModuleInfo(one)?.importedIds ?? []) all.add(next);
    return all;
  };
  reach ??= { run: findImports("src/cli/run.ts"), light: findImports(ENTRIES["cli/main"], ENTRIES["cache/index"]) };
  if (!reach.run.has(id)) return null;
  return reach.light.has(id) ? "base" : "engine";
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

function readLicense(name) {
  const file = readdirSync(`node_modules/${name}`).find((one) => /^licen[cs]e/i.test(one));
  return `${name}\n\n${readFileSync(`node_modules/${name}/${file}`, "utf8").trim()}\n`;
}
