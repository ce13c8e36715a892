// Lake tables keep old and uncommitted files beside the live ones, so a plain listing of their folders would be wrong.
import { ConfigError, RequestError } from "../../base/errors.js";
import type { ListedEntry, Lister, PartitionValues } from "../storage/folders.js";
import { createReadError, joinPath, type Storage, type StorageEntry, type StorageListing } from "../storage/storage.js";
import type { LiveFiles, ReadActions } from "./delta-log.js";

const DELTA_LOG = "_delta_log";
/** Matches a partition, or Iceberg's folder of data files, at the end of a path. */
const INNER_FOLDER = /(?<=^|\/)([^/]+=[^/]*|data)\/?$/;

/** Lists only the live files of a Delta table, throws for other table formats, and lists any other folder in full. */
export class TableFormatLister implements Lister {
  /** The live files below each folder of a Delta table that has been seen so far, by the path of the folder. */
  readonly #live = new Map<string, LiveFiles>();

  constructor(
    private readonly storage: Storage,
    private readonly readActions: ReadActions,
    private readonly signal: AbortSignal,
  ) {}

  isTable(folder: string): boolean {
    return this.#live.has(folder);
  }

  /** Finds a Delta table at a URL that ends in a slash, which is the only kind of folder on a web server. */
  async findFolder(path: string): Promise<StorageEntry | undefined> {
    if (this.storage.list !== undefined || !path.endsWith("/")) return undefined;
    const isInLog = (name: string) => this.#tryStat(joinPath(path, `${DELTA_LOG}/${name}`));
    for (const name of ["_last_checkpoint", `${"0".repeat(20)}.json`]) {
      // A server that answers every path alike also claims to have a file named "none".
      if (!(await isInLog(name)) || (await isInLog("none"))) continue;
      this.#live.set(path, await this.#readLog(path));
      return { path, isFolder: true };
    }
    return undefined;
  }

  async list(folder: string, isRoot: boolean): Promise<ReadonlyMap<string, ListedEntry>> {
    const listing = await this.storage.list?.(folder, this.signal);
    if (!this.#live.has(folder)) {
      let live: LiveFiles | undefined;
      if (listing!.has(DELTA_LOG)) live = await this.#readLog(folder);
      else if (isRoot) live = await this.#findTableAbove(folder);
      if (live === undefined) {
        await this.#throwIfOtherFormat(folder, listing!);
        return new Map(Array.from(listing!, ([name, entry]) => [name, { entry }]));
      }
      this.#live.set(folder, live);
    }
    return this.#listLive(folder, listing);
  }

  async #listLive(folder: string, listing: StorageListing | undefined): Promise<Map<string, ListedEntry>> {
    const children = new Map<string, ListedEntry>();
    const below = new Map<string, Map<string, PartitionValues>>();
    for (const [path, partitionValues] of this.#live.get(folder)!) {
      const [name, ...rest] = path.split("/") as [string, ...string[]];
      if (rest.length > 0) below.set(name, (below.get(name) ?? new Map()).set(rest.join("/"), partitionValues));
      else {
        const entry = listing?.get(name) ?? (await this.#findLiveFile(folder, name));
        children.set(name, { entry, isLive: true, partitionValues });
      }
    }
    for (const [name, live] of below) {
      const path = this.#childPath(folder, name);
      this.#live.set(path, live);
      children.set(name, { entry: { path, isFolder: true }, isLive: true });
    }
    return children;
  }

  async #findLiveFile(folder: string, name: string): Promise<StorageEntry> {
    const path = this.#childPath(folder, name);
    const entry = await this.storage.stat(path, this.signal);
    if (entry !== undefined) return entry;
    throw createReadError(this.storage.describe(path), "the Delta log lists it, but it does not exist");
  }

  /** Joins a name to a folder. On a web server, paths are URL-encoded. */
  #childPath(folder: string, name: string): string {
    return joinPath(folder, this.storage.list === undefined ? encodeURIComponent(name) : name);
  }

  /** Finds the table that a folder is a partition of, even if it is reached by a link or is the working directory. */
  async #findTableAbove(folder: string): Promise<LiveFiles | undefined> {
    const live = await this.#findInParents(folder);
    return live ?? (this.storage.realPath && this.#findInParents(await this.storage.realPath(folder)));
  }

  async #findInParents(folder: string): Promise<LiveFiles | undefined> {
    for (let parent = folder; INNER_FOLDER.test(parent); ) {
      parent = parent.replace(INNER_FOLDER, "");
      if (await this.#tryStat(joinPath(parent, DELTA_LOG))) {
        const prefix = joinPath(folder, "").slice(parent.length);
        const inside = [...(await this.#readLog(parent))].filter(([path]) => path.startsWith(prefix));
        return new Map(inside.map(([path, values]) => [path.slice(prefix.length), values]));
      }
      if (await this.#isIceberg(parent)) throw this.#unsupportedError(parent, "an Iceberg");
    }
    return undefined;
  }

  async #throwIfOtherFormat(folder: string, listing: StorageListing): Promise<void> {
    if ([...listing.keys()].some((name) => /^\.hoodie($|_partition_metadata)/.test(name)))
      throw this.#unsupportedError(folder, "a Hudi");
    if (["snapshot", "manifest", "schema"].every((name) => listing.get(name)?.isFolder))
      throw this.#unsupportedError(folder, "a Paimon");
    if (listing.has("metadata") && (await this.#isIceberg(folder))) throw this.#unsupportedError(folder, "an Iceberg");
  }

  async #isIceberg(folder: string): Promise<boolean> {
    const metadata = await this.#tryStat(joinPath(folder, "metadata"));
    const names = metadata?.isFolder ? (await this.storage.list!(metadata.path, this.signal)).keys() : [];
    return [...names].some((name) => /\.metadata\.json(\.gz)?$/.test(name));
  }

  /** Treats a denied path as missing, since the user may have access to their own path and to nothing around it. */
  #tryStat(path: string): Promise<StorageEntry | undefined> {
    return this.storage.stat(path, this.signal).catch((error: unknown) => {
      const isDenied = [error, (error as Error).cause].some((one) => one instanceof RequestError && one.isPermanent);
      return isDenied ? undefined : Promise.reject(error);
    });
  }

  async #readLog(root: string): Promise<LiveFiles> {
    const { DeltaLog } = await import("./delta-log.js");
    return new DeltaLog(this.storage, root, this.readActions, this.signal).findLiveFiles();
  }

  #unsupportedError(folder: string, format: string): ConfigError {
    const problem = `${this.storage.describe(folder)} is ${format} table, which sidejoin does not read`;
    const fix = "Export it as plain Parquet or as a Delta table.";
    return new ConfigError(`${problem}: its files include old and deleted rows. ${fix}`);
  }
}
