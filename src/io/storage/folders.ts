// Lists folders by the conventions of Hive and Spark.
import { createReadError, type Storage, type StorageEntry } from "./storage.js";

/** The values of partition columns, such as `dt`, by column. */
export type PartitionValues = ReadonlyMap<string, string | null>;

export interface ListedEntry {
  readonly entry: StorageEntry;
  /** Whether a table's log lists the entry. If so, the entry is data whatever its name, and never changes. */
  readonly isLive?: boolean;
  /** The file's partition values, from that log. */
  readonly partitionValues?: PartitionValues;
}

/** Lists the folders of a storage. A lister may use a table's log instead of the storage's own listing. */
export interface Lister {
  /** Lists a folder. `isRoot` means that the user's path starts there, so no folder above it has been listed. */
  list(folder: string, isRoot: boolean): Promise<ReadonlyMap<string, ListedEntry>>;
  /** Finds a folder that the storage itself does not recognize as one. */
  findFolder(path: string): Promise<StorageEntry | undefined>;
  /** Returns whether a listed folder is in a table with a log. Such a folder may be empty without being a mistake. */
  isTable(folder: string): boolean;
}

/** An entry, with the names that lead to it from the fixed start of the user's path. */
export interface FoundEntry extends ListedEntry {
  readonly names: readonly string[];
}

/** Beyond this depth, symbolic links are assumed to form a cycle. */
const MAX_DEPTH = 32;
/** Matches markers, checksums, Excel's lock files, and copies that are still in progress. */
const NON_DATA_NAME = /^[_.]|^~\$|\.(_COPYING_|tmp|part|partial|filepart|crdownload)$/;

/** The state that the markers in a folder show: `done` is `_SUCCESS`, and `half-written` is only `_temporary`. */
export type FolderState = "done" | "half-written" | "unmarked";

/** A snapshot of a storage. Each folder is listed once, so that all decisions rest on the same listing. */
export class FolderListing {
  readonly #listings = new Map<string, Promise<readonly FoundEntry[]>>();
  /** The relative paths of a glob's matches. Undefined without a glob. */
  #globMatches: ReadonlySet<string> | undefined;
  /** The relative paths of those matches, and of the folders that lead to them. */
  #globAncestors: ReadonlySet<string> = new Set();

  constructor(
    readonly storage: Storage,
    readonly lister: Lister,
  ) {}

  /** Counts only a glob's matches, and their contents, as data from now on. */
  narrowTo(matches: readonly FoundEntry[]): void {
    this.#globMatches = new Set(matches.map(({ names }) => names.join("/")));
    this.#globAncestors = new Set(matches.flatMap(listAncestorPaths));
  }

  /** Returns a folder's entries, sorted by name. A file has none. */
  async listChildren(found: FoundEntry): Promise<readonly FoundEntry[]> {
    const { path, isFolder } = found.entry;
    if (isFolder && !this.#listings.has(path)) this.#listings.set(path, this.#list(found));
    return this.#listings.get(path) ?? [];
  }

  async listData(found: FoundEntry): Promise<FoundEntry[]> {
    const matches = this.#globMatches;
    const isInMatch = matches === undefined || listAncestorPaths(found).some((path) => matches.has(path));
    const children = await this.listChildren(found);
    return children.filter((child) => this.#globAncestors.has(child.names.join("/")) || (isInMatch && isData(child)));
  }

  /** Returns the entry itself and all the data below it, in order. */
  async listRecursively(found: FoundEntry): Promise<FoundEntry[]> {
    const all = [[found]];
    for (const child of await this.listData(found)) all.push(await this.listRecursively(child));
    return all.flat();
  }

  /** Returns the entry at a relative path below a folder, or an empty list if there is none. */
  async follow(found: FoundEntry, [name, ...rest]: readonly string[]): Promise<FoundEntry[]> {
    if (name === undefined) return [found];
    const child = (await this.listChildren(found)).find((one) => getLastName(one) === name);
    return child === undefined ? [] : this.follow(child, rest);
  }

  async readState(found: FoundEntry): Promise<FolderState> {
    const names = (await this.listChildren(found)).map(getLastName);
    return names.includes("_SUCCESS") ? "done" : names.includes("_temporary") ? "half-written" : "unmarked";
  }

  async throwIfHalfWritten(found: FoundEntry): Promise<void> {
    if ((await this.readState(found)) !== "half-written") return;
    throw createReadError(this.describe(found), "it is still being written, as it has _temporary and no _SUCCESS");
  }

  /** Returns the name of an entry for messages. */
  describe({ entry }: FoundEntry): string {
    return this.storage.describe(entry.path);
  }

  async #list(found: FoundEntry): Promise<FoundEntry[]> {
    const depth = found.names.length;
    if (depth > MAX_DEPTH) throw createReadError(this.describe(found), `it is more than ${MAX_DEPTH} folders deep`);
    const listing = [...(await this.lister.list(found.entry.path, depth === 0))].sort(([a], [b]) => compareNames(a, b));
    return listing.map(([name, listed]) => ({ ...listed, names: [...found.names, name] }));
  }
}

export function getLastName({ names }: FoundEntry): string {
  return names.at(-1) ?? "";
}

/** Returns whether an entry may hold data. An empty part file does not. */
export function isData(found: FoundEntry): boolean {
  if (found.isLive) return true;
  return !NON_DATA_NAME.test(getLastName(found)) && found.entry.sizeBytes !== 0;
}

/** Returns the relative paths of an entry and of each folder above it. */
function listAncestorPaths({ names }: FoundEntry): string[] {
  return ["", ...names.map((_, i) => names.slice(0, i + 1).join("/"))];
}

/** Compares runs of digits as numbers, so that `part-10` follows `part-9`. The order does not depend on the locale. */
function compareNames(a: string, b: string): number {
  const sortable = (name: string): string => name.replace(/\d+/g, (digits) => digits.padStart(32, "0"));
  const [first, second] = sortable(a) === sortable(b) ? [a, b] : [sortable(a), sortable(b)];
  return first < second ? -1 : Number(first > second);
}
