// Hive's partitions: which one is the latest, and the columns that their names stand for.
import { unescape as unescapeName } from "node:querystring";
import { SidejoinError } from "../../base/errors.js";
import { type FolderListing, type FoundEntry, getLastName } from "./folders.js";

const HIVE_NULL = "__HIVE_DEFAULT_PARTITION__";
const TIME_NAME = /^(pt?_)?(year|yr?|month|mo?n?|mm|week|day|dd?|date|dt|ds|pt|hour|hr?|hh|minute|min?|time|ts)=\d/i;
const DATE_VALUE = /=\d{4}-?\d\d?-?\d\d?/;
/** While it looks for a `_SUCCESS`, it lists ever more partitions at once, up to this many. */
const MAX_LISTINGS = 16;

/**
 * The last partition that has a `_SUCCESS` or, if none has, the last that holds data. Where the folders are first
 * divided by something else, as in `country=de/dt=…`, it is that of each.
 * @throws SidejoinError if there is none.
 */
export async function findLatestPartition(root: FoundEntry, folders: FolderListing): Promise<FoundEntry[]> {
  const candidates = await partitionsIn(root, folders);
  if (await areShares(candidates, folders)) {
    const latest: FoundEntry[] = [];
    for (const share of candidates) latest.push(...(await findLatestPartition(share, folders)));
    return latest;
  }
  const marked = await lastOf(candidates, folders, isDone);
  // Without markers, any partition may be the one that a job is filling.
  if (marked === undefined) await folders.refuseHalfWritten(root);
  const latest = marked ?? (await lastOf(candidates, folders, holdsData));
  if (latest !== undefined) return [latest];
  const fix = "Name the folder that holds the partitions, or leave out partition: latest.";
  throw new SidejoinError(
    `Cannot read ${folders.describe(root)}: it holds no finished partition, such as dt=2024-03-01. ${fix}`,
  );
}

/** The partitions that come after the one that was chosen. One is usual, as it is being written. */
export async function listLaterPartitions(
  { names }: FoundEntry,
  root: FoundEntry,
  folders: FolderListing,
): Promise<string[]> {
  const candidates = await partitionsIn(root, folders);
  const later = candidates.slice(candidates.findIndex((one) => getLastName(one) === names[0]) + 1);
  return (await areShares(candidates, folders)) ? [] : later.map(getLastName);
}

/** `["dt=2024-03-01"]` stands for the column `dt`. */
export function parsePartitionColumns(names: readonly string[]): Map<string, string | null> {
  const pairs = names.map((name) => /^([^=]+)=(.*)$/s.exec(name)).filter((pair) => pair !== null);
  return new Map(
    pairs.map(([, name, value]) => [unescapeName(name!), value === HIVE_NULL ? null : unescapeName(value!)]),
  );
}

/** Names such as `dt=…` if there are any, else those with a digit, so that a stray `tmp` is never the latest. */
async function partitionsIn(folder: FoundEntry, folders: FolderListing): Promise<FoundEntry[]> {
  const all = await folders.dataIn(folder);
  const named = all.filter((child) => child.entry.isFolder && getLastName(child).includes("="));
  if (named.length > 0) return named;
  const numbered = all.filter((child) => /\d/.test(getLastName(child)));
  const inFolders = numbered.filter((child) => child.entry.isFolder);
  // One part file is never a whole table.
  return inFolders.length > 0 ? inFolders : numbered.filter((child) => !/^(part-|\d{6}_\d)/.test(getLastName(child)));
}

function isTime(partition: FoundEntry): boolean {
  return TIME_NAME.test(getLastName(partition)) || DATE_VALUE.test(getLastName(partition));
}

/** Whether these folders are no times, and have times below them. */
async function areShares(level: readonly FoundEntry[], folders: FolderListing): Promise<boolean> {
  const [first] = level;
  if (first === undefined || !getLastName(first).includes("=") || level.some(isTime)) return false;
  const below = await partitionsIn(first, folders);
  return below.some(isTime) || areShares(below, folders);
}

/** Whether a partition is divided by a finer time, as `dt=…/hour=09` and `2024/03` are, and not into shares. */
function areFiner(inner: readonly FoundEntry[], partition: FoundEntry): boolean {
  const isBare = (found: FoundEntry): boolean => /^[-\d]+$/.test(getLastName(found));
  const isFiner = (one: FoundEntry): boolean => TIME_NAME.test(getLastName(one)) || (isBare(one) && isBare(partition));
  return inner.some(isFiner) && inner.every(({ entry }) => entry.isFolder);
}

type PartitionFilter = (partition: FoundEntry, folders: FolderListing) => Promise<boolean>;

async function lastOf(
  level: readonly FoundEntry[],
  folders: FolderListing,
  test: PartitionFilter,
): Promise<FoundEntry | undefined> {
  const candidates = level.filter((one) => !getLastName(one).endsWith(HIVE_NULL));
  const lastIn = async (candidate: FoundEntry): Promise<FoundEntry | undefined> => {
    const inner = await partitionsIn(candidate, folders);
    // A marker stands at the top of what one job wrote, all of which belongs together.
    const isWhole = (await folders.readState(candidate)) !== "unmarked" || !areFiner(inner, candidate);
    if (!isWhole) return lastOf(inner, folders, test);
    return (await test(candidate, folders)) ? candidate : undefined;
  };
  for (let end = candidates.length, size = 1; end > 0; end -= size, size = Math.min(size * 2, MAX_LISTINGS)) {
    const found = await Promise.all(candidates.slice(Math.max(0, end - size), end).map(lastIn));
    if (found.some(Boolean)) return found.findLast(Boolean);
  }
  return undefined;
}

/** It has a `_SUCCESS`, or each of its shares has. */
async function isDone(partition: FoundEntry, folders: FolderListing): Promise<boolean> {
  const state = await folders.readState(partition);
  if (state !== "unmarked") return state === "done";
  const slices = await folders.dataIn(partition);
  for (const share of slices) if (!(await isDone(share, folders))) return false;
  return slices.length > 0;
}

/** It has a file, and no part of it is being written. */
async function holdsData(partition: FoundEntry, folders: FolderListing): Promise<boolean> {
  const all = await folders.allIn(partition);
  for (const found of all) if ((await folders.readState(found)) === "half-written") return false;
  return all.some(({ entry }) => !entry.isFolder);
}
