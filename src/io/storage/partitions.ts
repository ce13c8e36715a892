// Hive partitions: finding the latest one, and parsing the columns in their names.
import { unescape as unescapeName } from "node:querystring";
import { type FolderListing, type FoundEntry, getLastName, type PartitionValues } from "./folders.js";
import { createReadError } from "./storage.js";

const HIVE_NULL = "__HIVE_DEFAULT_PARTITION__";
const TIME_NAME = /^(pt?_)?(year|yr?|month|mo?n?|mm|week|day|dd?|date|dt|ds|pt|hour|hr?|hh|minute|min?|time|ts)=\d/i;
const DATE_VALUE = /=\d{4}-?\d\d?-?\d\d?/;
/** The search for a `_SUCCESS` doubles the number of partitions that it lists at once, up to this limit. */
const MAX_LISTINGS = 16;

type PartitionFilter = (partition: FoundEntry) => Promise<boolean>;

/** Searches one listing for partitions. A shard is a partition by something other than time, such as `country=de`. */
export class PartitionFinder {
  constructor(private readonly folders: FolderListing) {}

  /**
   * Returns the last partition that has a `_SUCCESS` or, if none has, the last that holds data. If the top level is
   * shards, as in `country=de/dt=…`, returns the latest partition of each. @throws SidejoinError if there is none.
   */
  async findLatest(root: FoundEntry): Promise<FoundEntry[]> {
    const candidates = await this.#list(root);
    if (await this.#areShards(candidates)) {
      const latest: FoundEntry[] = [];
      for (const shard of candidates) latest.push(...(await this.findLatest(shard)));
      return latest;
    }
    const marked = await this.#findLast(candidates, (partition) => this.#isDone(partition));
    // Without markers, any partition may be the one that a job is writing.
    if (marked === undefined) await this.folders.throwIfHalfWritten(root);
    const latest = marked ?? (await this.#findLast(candidates, (partition) => this.#holdsData(partition)));
    if (latest !== undefined) return [latest];
    const fix = "Name the folder that holds the partitions, or leave out partition: latest";
    throw createReadError(this.folders.describe(root), `it holds no finished partition, such as dt=2024-03-01. ${fix}`);
  }

  /** Returns the names of the partitions after the chosen one. Normally there is one, which is still being written. */
  async listLater(chosen: FoundEntry, root: FoundEntry): Promise<string[]> {
    const candidates = await this.#list(root);
    const later = candidates.slice(candidates.findIndex((one) => getLastName(one) === chosen.names[0]) + 1);
    return (await this.#areShards(candidates)) ? [] : later.map(getLastName);
  }

  /** Returns the folders named like `dt=…`, or else the names with a digit, so a stray `tmp` is never the latest. */
  async #list(folder: FoundEntry): Promise<FoundEntry[]> {
    const all = await this.folders.listData(folder);
    const named = all.filter((child) => child.entry.isFolder && getLastName(child).includes("="));
    if (named.length > 0) return named;
    const numbered = all.filter((child) => /\d/.test(getLastName(child)));
    const inFolders = numbered.filter((child) => child.entry.isFolder);
    // One part file is never a whole table.
    return inFolders.length > 0 ? inFolders : numbered.filter((child) => !/^(part-|\d{6}_\d)/.test(getLastName(child)));
  }

  /** Returns whether these folders are not time partitions, but have time partitions below them. */
  async #areShards(level: readonly FoundEntry[]): Promise<boolean> {
    const [first] = level;
    if (first === undefined || !getLastName(first).includes("=") || level.some(isTime)) return false;
    const below = await this.#list(first);
    return below.some(isTime) || this.#areShards(below);
  }

  async #findLast(level: readonly FoundEntry[], test: PartitionFilter): Promise<FoundEntry | undefined> {
    const candidates = level.filter((one) => !getLastName(one).endsWith(HIVE_NULL));
    const findLastIn = async (candidate: FoundEntry): Promise<FoundEntry | undefined> => {
      const inner = await this.#list(candidate);
      // A marker is at the top of one job's output, all of which belongs together.
      const isWhole = (await this.folders.readState(candidate)) !== "unmarked" || !areFinerTimes(inner, candidate);
      if (!isWhole) return this.#findLast(inner, test);
      return (await test(candidate)) ? candidate : undefined;
    };
    for (let end = candidates.length, size = 1; end > 0; end -= size, size = Math.min(size * 2, MAX_LISTINGS)) {
      const found = await Promise.all(candidates.slice(Math.max(0, end - size), end).map(findLastIn));
      if (found.some(Boolean)) return found.findLast(Boolean);
    }
    return undefined;
  }

  /** Returns whether the partition has a `_SUCCESS`, or each of its shards has one. */
  async #isDone(partition: FoundEntry): Promise<boolean> {
    const state = await this.folders.readState(partition);
    if (state !== "unmarked") return state === "done";
    const shards = await this.folders.listData(partition);
    for (const shard of shards) if (!(await this.#isDone(shard))) return false;
    return shards.length > 0;
  }

  /** Returns whether the partition has a file, and no part of it is being written. */
  async #holdsData(partition: FoundEntry): Promise<boolean> {
    const all = await this.folders.listRecursively(partition);
    for (const found of all) if ((await this.folders.readState(found)) === "half-written") return false;
    return all.some(({ entry }) => !entry.isFolder);
  }
}

/** Parses folder names into columns: `["dt=2024-03-01"]` sets the column `dt`. */
export function parsePartitionColumns(names: readonly string[]): PartitionValues {
  const pairs = names.map((name) => /^([^=]+)=(.*)$/s.exec(name)).filter((pair) => pair !== null);
  return new Map(
    pairs.map(([, name, value]) => [unescapeName(name!), value === HIVE_NULL ? null : unescapeName(value!)]),
  );
}

function isTime(partition: FoundEntry): boolean {
  return TIME_NAME.test(getLastName(partition)) || DATE_VALUE.test(getLastName(partition));
}

/** Returns whether a partition is divided by a finer time, as `dt=…/hour=09` and `2024/03` are, and not into shards. */
function areFinerTimes(inner: readonly FoundEntry[], partition: FoundEntry): boolean {
  const isBare = (found: FoundEntry): boolean => /^[-\d]+$/.test(getLastName(found));
  const isFiner = (one: FoundEntry): boolean => TIME_NAME.test(getLastName(one)) || (isBare(one) && isBare(partition));
  return inner.some(isFiner) && inner.every(({ entry }) => entry.isFolder);
}
