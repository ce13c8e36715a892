// The package's own files.
import { readFileSync } from "node:fs";

/** Resolves a path from the package's root, which is two folders up from here both in src/ and in the bundle. */
export function packageFile(path: string): URL {
  return new URL(`../../${path}`, import.meta.url);
}

export const VERSION = (JSON.parse(readFileSync(packageFile("package.json"), "utf8")) as { version: string }).version;
