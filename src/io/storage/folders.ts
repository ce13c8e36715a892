// Folders as Hive and Spark leave them.
import { SidejoinError } from "../../base/errors.js";
import type { Storage, StorageEntry } from "./storage.js";

/** What a folder holds under one name. */
export interface ListedEntry {
  readonly entry: StorageEntry;
  /** Whether a table's log names it. It is then data whatever its name, and never changes. */
  readonly isLive?: boolean;
  /** From that log, the columns that a file's partition stands for. */
  readonly partitionValues?: ReadonlyMap<string, string | null>;
}

/** Says what the folders of a storage hold. It may know better than their listings. */
export interface Lister {
  /** `isRoot` says that the folder is where the user's path starts, and so was found in no other. */
  list(folder: string, isRoot: boolean): Promise<ReadonlyMap<string, ListedEntry>>;
  /** A folder that the storage itself does not know as one. */
  findFolder(path: string): Promise<StorageEntry | undefined>;
  /** Whether a folder that has been listed is in a table with a log, and so may be empty without being a mistake. */
  isTable(folder: string): boolean;
}

/** An entry, with the names that lead to it from the fixed start of the user's path. */
export interface FoundEntry extends ListedEntry {
  readonly names: readonly string[];
}

/** Deeper than this, a link is taken to lead in a circle. */
const MAX_DEPTH = 32;

/** What the markers in a folder say: `_SUCCESS`, or `_temporary` without it. */
export type FolderState = "done" | "half-written" | "unmarked";

/** One look at a storage. Each folder is listed once, so that all decisions rest on the same listing. */
export class FolderListing {
  readonly #listings = new Map<string, Promise<readonly FoundEntry[]>>();
  /** A glob's matches, and the folders that lead to them, by their names. */
  #view: { readonly matches: ReadonlySet<string>; readonly ways: ReadonlySet<string> } | undefined;

  constructor(
    private readonly storage: Storage,
    readonly lister: Lister,
  ) {}

  /** From now on, only these and what is in them count as data. */
  narrowTo(matches: readonly FoundEntry[]): void {
    this.#view = {
      matches: new Set(matches.map(({ names }) => names.join("/"))),
      ways: new Set(matches.flatMap(waysTo)),
    };
  }

  /** In the order of their names. A file has none. */
  async listChildren(found: FoundEntry): Promise<readonly FoundEntry[]> {
    const { path, isFolder } = found.entry;
    if (isFolder && !this.#listings.has(path)) this.#listings.set(path, this.#list(found));
    return this.#listings.get(path) ?? [];
  }

  async dataIn(found: FoundEntry): Promise<FoundEntry[]> {
    const view = this.#view;
    const isAllInView = view === undefined || waysTo(found).some((way) => view.matches.has(way));
    return (await this.listChildren(found)).filter(
      (child) => view?.ways.has(child.names.join("/")) || (isAllInView && isData(child)),
    );
  }

  /** Itself, and all the data below it, in order. */
  async allIn(found: FoundEntry): Promise<FoundEntry[]> {
    const all = [[found]];
    for (const child of await this.dataIn(found)) all.push(await this.allIn(child));
    return all.flat();
  }

  /** What lies at some names below a folder, if anything. */
  async follow(found: FoundEntry, [name, ...rest]: readonly string[]): Promise<FoundEntry[]> {
    if (name === undefined) return [found];
    const child = (await this.listChildren(found)).find((one) => getLastName(one) === name);
    return child === undefined ? [] : this.follow(child, rest);
  }

  async readState(found: FoundEntry): Promise<FolderState> {
    const names = (await this.listChildren(found)).map(getLastName);
    return names.includes("_SUCCESS") ? "done" : names.includes("_temporary") ? "half-written" : "unmarked";
  }

  async refuseHalfWritten(found: FoundEntry): Promise<void> {
    if ((await this.readState(found)) !== "half-written") return;
    throw new SidejoinError(
      `Cannot read ${this.describe(found)}: it is still being written, as it has _temporary and no _SUCCESS.`,
    );
  }

  /** For a message. */
  describe({ entry }: FoundEntry): string {
    return this.storage.describe(entry.path);
  }

  async #list(found: FoundEntry): Promise<FoundEntry[]> {
    if (found.names.length > MAX_DEPTH)
      throw new SidejoinError(`Cannot read ${this.describe(found)}: it is more than ${MAX_DEPTH} folders deep.`);
    const listing = [...(await this.lister.list(found.entry.path, found.names.length === 0))].sort(([a], [b]) =>
      compareNames(a, b),
    );
    return listing.map(([name, listed]) => ({ ...listed, names: [...found.names, name] }));
  }
}

export function getLastName({ names }: FoundEntry): string {
  return names.at(-1) ?? "";
}

/** Not a marker, a checksum, Excel's lock, a copy under way, or an empty part. */
export function isData(found: FoundEntry): boolean {
  if (found.isLive) return true;
  return (
    !/^[_.]|^~\$|\.(_COPYING_|tmp|part|partial|filepart|crdownload)$/.test(getLastName(found)) &&
    found.entry.sizeBytes !== 0
  );
}

/** The names of itself and of each folder above it. */
function waysTo({ names }: FoundEntry): string[] {
  return ["", ...names.map((_, i) => names.slice(0, i + 1).join("/"))];
}

/** Runs of digits compare as numbers, so `part-10` follows `part-9`. No locale has a say. */
function compareNames(a: string, b: string): number {
  const sortable = (name: string): string => name.replace(/\d+/g, (digits) => digits.padStart(32, "0"));
  const [first, second] = sortable(a) === sortable(b) ? [a, b] : [sortable(a), sortable(b)];
  return first < second ? -1 : Number(first > second);
}
