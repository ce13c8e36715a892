// Lake tables keep old and uncommitted files beside the live ones, so their folders must not be read as they lie.
import { ConfigError, RequestError, SidejoinError } from "../../base/errors.js";
import type { ListedEntry, Lister } from "../storage/folders.js";
import { joinPath, type Storage, type StorageEntry } from "../storage/storage.js";
import type { LiveFiles, ReadActions } from "./delta-log.js";

const DELTA_LOG = "_delta_log";
/** A partition, or Iceberg's folder of data files, at the end of a path. */
const INNER_FOLDER = /(?<=^|\/)([^/]+=[^/]*|data)\/?$/;

/** Lists only the live files of a Delta table, refuses other table formats by name, and lists any other folder as it is. */
export class TableFormatLister implements Lister {
  /** By the path of each folder of a Delta table that has been met, the live files below it. */
  readonly #live = new Map<string, LiveFiles>();

  constructor(
    private readonly storage: Storage,
    private readonly readActions: ReadActions,
    private readonly signal: AbortSignal,
  ) {}

  isTable(folder: string): boolean {
    return this.#live.has(folder);
  }

  /** A web server has no folders, but for the address of a Delta table, which ends in a slash. */
  async findFolder(path: string): Promise<StorageEntry | undefined> {
    if (this.storage.list !== undefined || !path.endsWith("/")) return undefined;
    for (const name of ["_last_checkpoint", `${"0".repeat(20)}.json`]) {
      // A server that answers every path alike has that one too.
      if (
        !(await this.#has(joinPath(path, `${DELTA_LOG}/${name}`))) ||
        (await this.#has(joinPath(path, `${DELTA_LOG}/none`)))
      )
        continue;
      this.#live.set(path, await this.#readLog(path));
      return { path, isFolder: true };
    }
    return undefined;
  }

  async list(folder: string, isRoot: boolean): Promise<ReadonlyMap<string, ListedEntry>> {
    const listing = await this.storage.list?.(folder, this.signal);
    if (!this.#live.has(folder)) {
      const live = listing!.has(DELTA_LOG)
        ? await this.#readLog(folder)
        : isRoot
          ? await this.#findTableAbove(folder)
          : undefined;
      if (live === undefined) {
        await this.#refuseOtherFormats(folder, listing!);
        return new Map(Array.from(listing!, ([name, entry]) => [name, { entry }]));
      }
      this.#live.set(folder, live);
    }
    return this.#listLive(folder, listing);
  }

  async #listLive(
    folder: string,
    listing: ReadonlyMap<string, StorageEntry> | undefined,
  ): Promise<Map<string, ListedEntry>> {
    const children = new Map<string, ListedEntry>();
    const below = new Map<string, Map<string, ReadonlyMap<string, string | null>>>();
    for (const [path, partitionValues] of this.#live.get(folder)!) {
      const [name, ...rest] = path.split("/") as [string, ...string[]];
      if (rest.length > 0) below.set(name, (below.get(name) ?? new Map()).set(rest.join("/"), partitionValues));
      else
        children.set(name, {
          entry: listing?.get(name) ?? (await this.#findLiveFile(folder, name)),
          isLive: true,
          partitionValues,
        });
    }
    for (const [name, live] of below) {
      const path = this.#pathOf(folder, name);
      this.#live.set(path, live);
      children.set(name, { entry: { path, isFolder: true }, isLive: true });
    }
    return children;
  }

  async #findLiveFile(folder: string, name: string): Promise<StorageEntry> {
    const path = this.#pathOf(folder, name);
    const entry = await this.storage.stat(path, this.signal);
    if (entry !== undefined) return entry;
    throw new SidejoinError(
      `Cannot read ${this.storage.describe(path)}: its Delta table's log has it, and it is not there.`,
    );
  }

  /** The paths of a web server are those of its URLs. */
  #pathOf(folder: string, name: string): string {
    return joinPath(folder, this.storage.list === undefined ? encodeURIComponent(name) : name);
  }

  /** A path may name one partition of a table, also through a link or as the working directory. */
  async #findTableAbove(folder: string): Promise<LiveFiles | undefined> {
    const live = await this.#findInParents(folder);
    return live ?? (this.storage.realPath && this.#findInParents(await this.storage.realPath(folder)));
  }

  async #findInParents(folder: string): Promise<LiveFiles | undefined> {
    for (let parent = folder; INNER_FOLDER.test(parent); ) {
      parent = parent.replace(INNER_FOLDER, "");
      if (await this.#has(joinPath(parent, DELTA_LOG))) {
        const prefix = joinPath(folder, "").slice(parent.length);
        const inside = [...(await this.#readLog(parent))].filter(([path]) => path.startsWith(prefix));
        return new Map(inside.map(([path, values]) => [path.slice(prefix.length), values]));
      }
      if (await this.#isIceberg(parent)) throw this.#unsupported(parent, "an Iceberg");
    }
    return undefined;
  }

  async #refuseOtherFormats(folder: string, listing: ReadonlyMap<string, StorageEntry>): Promise<void> {
    if ([...listing.keys()].some((name) => /^\.hoodie($|_partition_metadata)/.test(name)))
      throw this.#unsupported(folder, "a Hudi");
    if (["snapshot", "manifest", "schema"].every((name) => listing.get(name)?.isFolder))
      throw this.#unsupported(folder, "a Paimon");
    if (listing.has("metadata") && (await this.#isIceberg(folder))) throw this.#unsupported(folder, "an Iceberg");
  }

  async #isIceberg(folder: string): Promise<boolean> {
    const metadata = await this.#has(joinPath(folder, "metadata"));
    const names = metadata?.isFolder ? (await this.storage.list!(metadata.path, this.signal)).keys() : [];
    return [...names].some((name) => /\.metadata\.json(\.gz)?$/.test(name));
  }

  /** The user may have been given access to the path alone, and not to what lies around it. */
  #has(path: string): Promise<StorageEntry | undefined> {
    return this.storage.stat(path, this.signal).catch((error: unknown) => {
      const isDenied = [error, (error as Error).cause].some((one) => one instanceof RequestError && one.isLasting);
      return isDenied ? undefined : Promise.reject(error);
    });
  }

  async #readLog(root: string): Promise<LiveFiles> {
    const { DeltaLog } = await import("./delta-log.js");
    return new DeltaLog(this.storage, root, this.readActions, this.signal).findLiveFiles();
  }

  #unsupported(folder: string, format: string): ConfigError {
    const problem = `${this.storage.describe(folder)} is ${format} table, which sidejoin does not read: its files include old and deleted rows`;
    return new ConfigError(`${problem}. Export it as plain Parquet or as a Delta table.`);
  }
}
