// Bundles src/ into a few files. Node takes longer to find and link several hundred modules than a small run takes.
import { copyFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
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

/** Annotations tell a user's bundler what it may leave out. */
const COMMENTS = { annotation: true, jsdoc: false, legal: false };
const LAZY_PACKAGES = "lazy-packages.cjs";

const isPackage = (id) => !id.startsWith(".") && !id.startsWith("src/") && !isAbsolute(id);

/** `kernel` resolves once the kernel has been compiled. */
export async function writeBundle(kernel) {
  const external = (id) => isPackage(id) && !BUNDLED.some((name) => id === name || id.startsWith(`${name}/`));
  const output = { dir: "dist", chunkFileNames: "chunks/[name].js", comments: COMMENTS, minifyInternalExports: false };
  const codeSplitting = { includeDependenciesRecursively: false, groups: [{ name: chooseChunk, debugName: "core" }] };
  await build({
    input: ENTRIES,
    platform: "node",
    external,
    plugins: [embedKernel(kernel), keepLazyPackages],
    // This is the same parser as ES modules, which load faster than its CommonJS build.
    resolve: { alias: { yaml: resolve("node_modules/yaml/browser/index.js") } },
    preserveEntrySignatures: "allow-extension",
    output: { ...output, codeSplitting },
  });
  await build({
    input: {
      "threads/parquet": "src/formats/parquet/thread.ts",
      "threads/xlsx": "src/formats/xlsx/thread.ts",
      "threads/verify": "src/state/disk/verify-process.ts",
    },
    platform: "node",
    external,
    plugins: [embedKernel(kernel)],
    output,
  });
  copyFileSync(`src/base/${LAZY_PACKAGES}`, `dist/${LAZY_PACKAGES}`);
  writeFileSync("dist/LICENSES.txt", BUNDLED.map(readLicense).join("\n\n"));
}

const keepLazyPackages = {
  name: "keep-lazy-packages",
  resolveId: (id) => (id.endsWith(LAZY_PACKAGES) ? { id: resolve("src", LAZY_PACKAGES), external: "relative" } : null),
};

function embedKernel(kernel) {
  async function load(id) {
    if (id !== resolve("src/kernel/binaries.ts")) return null;
    await kernel;
    const [own, shared] = ["own", "shared"].map((name) => readFileSync(`dist/kernel/${name}.wasm`, "base64"));
    return `export const readKernelBinary = (memory) => Buffer.from(memory === "own" ? "${own}" : "${shared}", "base64");`;
  }
  return { name: "embed-kernel", load };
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
