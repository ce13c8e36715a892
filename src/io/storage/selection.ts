// Selects the files for a path: one file, a folder's part files, a glob's matches, or the latest partition.
import { createHash } from "node:crypto";
import { FolderListing, type FoundEntry, type Lister, type PartitionValues } from "./folders.js";
import { findGlobBase, findMatches, isGlob } from "./glob.js";
import { createFileError } from "./local.js";
import type { StorageLocation } from "./location.js";
import { PartitionFinder, parsePartitionColumns } from "./partitions.js";
import { createReadError, type StorageEntry } from "./storage.js";

export interface FileSelection {
  /** The files, in the order in which they are read. */
  readonly files: readonly SelectedFile[];
  /** With `partition: latest`, the partition that was chosen, such as `dt=2024-03-01`. */
  readonly partition: string | undefined;
  /** The later partitions, which were skipped because they are not finished. */
  readonly laterPartitions: readonly string[];
  /** A digest that changes whenever a file is changed, added or removed. Undefined if some file has no version. */
  readonly version: string | undefined;
  /** Lists the same folders again, and returns their current version. */
  fetchCurrentVersion(signal: AbortSignal): Promise<string | undefined>;
}

interface SelectedFile {
  readonly entry: StorageEntry;
  /** The partition columns from the folders above the file, or from its table's log. */
  readonly columns: PartitionValues;
}

/** @throws SidejoinError if the path stands for no file, or for a folder that is still being written. */
export async function selectFiles(
  { storage, path }: StorageLocation,
  takesLatest: boolean,
  createLister: (signal: AbortSignal) => Lister,
  signal: AbortSignal,
): Promise<FileSelection> {
  const folders = new FolderListing(storage, createLister(signal));
  const root = await findRoot(path, folders, signal);
  const partitions = new PartitionFinder(folders);
  const chosen = takesLatest ? await partitions.findLatest(root) : [root];
  const files = await listFiles(chosen, folders);
  if (files.length === 0 && !folders.lister.isTable(root.entry.path)) {
    const skipped = 'Empty files, and names that start with "_" or ".", are skipped';
    throw createReadError(folders.describe(chosen[0]!), `it holds no file. ${skipped}`);
  }
  return {
    files: files.map(({ entry, names, partitionValues }) => ({
      entry,
      columns: new Map([...parsePartitionColumns(names.slice(0, -1)), ...(partitionValues ?? [])]),
    })),
    partition: takesLatest ? chosen.map(({ names }) => names.join("/")).join(", ") : undefined,
    laterPartitions: takesLatest ? await partitions.listLater(chosen[0]!, root) : [],
    version: computeVersion(files),
    async fetchCurrentVersion(laterSignal) {
      // A later Delta commit does not change the files of the version that was read.
      if (files.every(({ isLive }) => isLive)) return computeVersion(files);
      const current = new FolderListing(storage, createLister(laterSignal));
      const currentRoot = await findRoot(path, current, laterSignal);
      const same = await Promise.all(chosen.map(({ names }) => current.follow(currentRoot, names)));
      return computeVersion(await listFiles(same.flat(), current));
    },
  };
}

/** Takes an existing path literally, whatever its characters. For a glob, returns its base and narrows `folders`. */
async function findRoot(path: string, folders: FolderListing, signal: AbortSignal): Promise<FoundEntry> {
  const { storage, lister } = folders;
  const entry = (await lister.findFolder(path)) ?? (await storage.stat(path, signal));
  if (entry !== undefined) return { entry, names: [] };
  if (storage.list === undefined || !isGlob(path))
    throw createFileError("read", storage.describe(path), { code: "ENOENT" });
  const base = await storage.stat(findGlobBase(path), signal);
  const root = base && { entry: base, names: [] };
  const matches = root ? await findMatches(path, root, folders) : [];
  if (matches.length === 0) throw createReadError(storage.describe(path), "nothing matches it. Check the path");
  folders.narrowTo(matches);
  return root!;
}

async function listFiles(roots: readonly FoundEntry[], folders: FolderListing): Promise<FoundEntry[]> {
  const all = (await Promise.all(roots.map((root) => folders.listRecursively(root)))).flat();
  for (const found of all) await folders.throwIfHalfWritten(found);
  return all.filter(({ entry }) => !entry.isFolder);
}

function computeVersion(files: readonly FoundEntry[]): string | undefined {
  if (files.some(({ entry }) => entry.version === undefined)) return undefined;
  const hash = createHash("sha256");
  for (const { entry } of files) hash.update(JSON.stringify([entry.path, entry.version]));
  return hash.digest("base64url");
}
