// Writes the declarations that the package's entries reach, and none of the hundreds that only the inside needs.
import { dirname, resolve } from "node:path";
import ts from "typescript";

const ENTRIES = ["src/index.ts", "src/cache/index.ts"];

export function writeTypes() {
  const { config } = ts.readConfigFile("tsconfig.json", ts.sys.readFile);
  const { fileNames, options } = ts.parseJsonConfigFileContent(config, ts.sys, ".");
  // Checking them is the job of "npm run check".
  const program = ts.createProgram(fileNames, { ...options, emitDeclarationOnly: true, noCheck: true });
  const reached = new Set(ENTRIES.map((path) => resolve(path)));
  for (const source of reached) {
    const { diagnostics } = program.emit(program.getSourceFile(source), (path, text) => {
      ts.sys.writeFile(path, text);
      for (const { fileName } of ts.preProcessFile(text).importedFiles)
        if (fileName.startsWith(".")) reached.add(resolve(dirname(source), fileName.replace(/\.js$/, ".ts")));
    });
    if (diagnostics.length > 0) throw new Error(ts.formatDiagnostics(diagnostics, ts.createCompilerHost(options)));
  }
}
