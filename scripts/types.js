// Writes the declarations that the package's entries reach, and none of the hundreds that only the inside needs.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import ts from "typescript";

const ENTRIES = ["dist/index.d.ts", "dist/cache/index.d.ts"];

export function writeTypes() {
  const { fileNames, options } = ts.parseJsonConfigFileContent(
    ts.readConfigFile("tsconfig.json", ts.sys.readFile).config,
    ts.sys,
    ".",
  );
  const texts = new Map();
  const keep = (path, text) => texts.set(resolve(path), text);
  const { diagnostics } = ts.createProgram(fileNames, { ...options, emitDeclarationOnly: true }).emit(undefined, keep);
  if (diagnostics.length > 0) throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
  const reached = new Set(ENTRIES.map((path) => resolve(path)));
  for (const path of reached) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, texts.get(path));
    for (const { fileName } of ts.preProcessFile(texts.get(path)).importedFiles)
      if (fileName.startsWith(".")) reached.add(resolve(dirname(path), fileName.replace(/\.js$/, ".d.ts")));
  }
}
