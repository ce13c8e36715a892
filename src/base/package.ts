// The package's own files.

import { existsSync, readFileSync } from "node:fs";
import { SidejoinError } from "./errors.js";

/**
 * Resolves a path from the package's root, which is two folders up from here both in src/ and in dist/.
 * @throws SidejoinError if the file is not there, because sidejoin is part of a user's bundle.
 */
export function packageFile(path: string): URL {
  const file = import.meta.url ? new URL(`../../${path}`, import.meta.url) : undefined;
  if (file !== undefined && existsSync(file)) return file;
  const fix = "For Parquet and for changelogs on disk, leave sidejoin out of the bundle, as with --external:sidejoin.";
  throw new SidejoinError(`sidejoin needs its file ${path}, which a bundle does not have. ${fix}`);
}

let version: string | undefined;

export function readVersion(): string {
  version ??= (JSON.parse(readFileSync(packageFile("package.json"), "utf8")) as { version: string }).version;
  return version;
}
