// Which files a path stands for: itself, the part files of a folder, what a glob matches, or the latest partition.
import { createHash } from "node:crypto";
import { SidejoinError } from "../../base/errors.js";
import { FolderListing, type FoundEntry, type Lister } from "./folders.js";
import { findGlobBase, findMatches, isGlob } from "./glob.js";
import { createFileError } from "./local.js";
import type { StorageLocation } from "./location.js";
import { findLatestPartition, listLaterPartitions, parsePartitionColumns } from "./partitions.js";
import type { StorageEntry } from "./storage.js";

export interface FileSelection {
  /** In the order in which they are read. */
  readonly files: readonly SelectedFile[];
  /** With `partition: latest`, the one that was chosen, such as `dt=2024-03-01`. */
  readonly partition: string | undefined;
  /** The later ones, which are not finished. */
  readonly passedOver: readonly string[];
  /** It changes whenever one of the files does, or one comes or goes. Undefined if that cannot be told. */
  readonly version: string | undefined;
  /** The version that the same folders have now. */
  versionNow(signal: AbortSignal): Promise<string | undefined>;
}

interface SelectedFile {
  readonly entry: StorageEntry;
  /** The columns that the folders above it stand for, such as `dt`. */
  readonly columns: ReadonlyMap<string, string | null>;
}

/** @throws SidejoinError if the path stands for no file, or for a folder that is still being written. */
export async function selectFiles(
  location: StorageLocation,
  takesLatest: boolean,
  createLister: (signal: AbortSignal) => Lister,
  signal: AbortSignal,
): Promise<FileSelection> {
  const { root, folders } = await lookAt(location, createLister(signal), signal);
  const chosen = takesLatest ? await findLatestPartition(root, folders) : [root];
  const files = await filesIn(chosen, folders);
  if (files.length === 0 && !folders.lister.isTable(root.entry.path)) {
    const skipped = 'Empty files, and names that start with "_" or ".", are skipped.';
    throw new SidejoinError(`Cannot read ${folders.describe(chosen[0]!)}: it holds no file. ${skipped}`);
  }
  return {
    files: files.map(({ entry, names, partitionValues }) => ({
      entry,
      columns: new Map([...parsePartitionColumns(names.slice(0, -1)), ...(partitionValues ?? [])]),
    })),
    partition: takesLatest ? chosen.map(({ names }) => names.join("/")).join(", ") : undefined,
    passedOver: takesLatest ? await listLaterPartitions(chosen[0]!, root, folders) : [],
    version: versionOf(files),
    async versionNow(later) {
      // A later commit leaves the files of the version that was read as they are.
      if (files.every(({ isLive }) => isLive)) return versionOf(files);
      const now = await lookAt(location, createLister(later), later);
      const same = await Promise.all(chosen.map(({ names }) => now.folders.follow(now.root, names)));
      return versionOf(await filesIn(same.flat(), now.folders));
    },
  };
}

/** A name that exists is taken as it is, whatever characters it has. A glob is its base, seen through its matches. */
async function lookAt(
  { storage, path }: StorageLocation,
  lister: Lister,
  signal: AbortSignal,
): Promise<{ root: FoundEntry; folders: FolderListing }> {
  const folders = new FolderListing(storage, lister);
  const entry = (await lister.findFolder(path)) ?? (await storage.stat(path, signal));
  if (entry !== undefined) return { root: { entry, names: [] }, folders };
  if (storage.list === undefined || !isGlob(path))
    throw createFileError("read", storage.describe(path), { code: "ENOENT" });
  const base = await storage.stat(findGlobBase(path), signal);
  const root = base && { entry: base, names: [] };
  const matches = root ? await findMatches(path, root, folders) : [];
  if (matches.length === 0)
    throw new SidejoinError(`Cannot read ${storage.describe(path)}: nothing matches it. Check the path.`);
  folders.narrowTo(matches);
  return { root: root!, folders };
}

async function filesIn(roots: readonly FoundEntry[], folders: FolderListing): Promise<FoundEntry[]> {
  const all = (await Promise.all(roots.map((root) => folders.allIn(root)))).flat();
  for (const found of all) await folders.refuseHalfWritten(found);
  return all.filter(({ entry }) => !entry.isFolder);
}

function versionOf(files: readonly FoundEntry[]): string | undefined {
  if (files.some(({ entry }) => entry.version === undefined)) return undefined;
  const hash = createHash("sha256");
  for (const { entry } of files) hash.update(JSON.stringify([entry.path, entry.version]));
  return hash.digest("base64url");
}
