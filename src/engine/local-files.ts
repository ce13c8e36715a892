// Lists the local files that a config or a run names.

import type { FileOptions } from "../io/files/options.js";
import type { ResolvePath } from "../io/net/endpoint.js";
import type { Lister } from "../io/storage/folders.js";
import { localStorage, STDIO } from "../io/storage/local.js";
import { resolveLocalPath } from "../io/storage/location.js";
import { selectFiles } from "../io/storage/selection.js";

export async function listLocalFiles(options: FileOptions, locate: ResolvePath): Promise<string[]> {
  const path = resolveLocalPath(options.path, locate);
  if (path === undefined || path === STDIO) return [];
  const { signal } = new AbortController();
  const latestOnly = options.partition === "latest";
  const selecting = selectFiles({ storage: localStorage, path }, latestOnly, () => createPlainLister(signal), signal);
  // Errors are ignored here, since reading the path will report them.
  return selecting.then(
    ({ files }) => files.map(({ entry }) => entry.path),
    () => [path],
  );
}

/** Creates a lister that ignores Delta logs, since files that are no longer live must not be overwritten either. */
function createPlainLister(signal: AbortSignal): Lister {
  return {
    list: async (folder) =>
      new Map(Array.from(await localStorage.list!(folder, signal), ([name, entry]) => [name, { entry }])),
    findFolder: async () => undefined,
    isTable: () => false,
  };
}
