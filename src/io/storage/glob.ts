// Globs in any storage that has folders. Only the folders that could hold a match are listed.
import { type FolderListing, type FoundEntry, getLastName, isData } from "./folders.js";

const SPECIAL = /[*?[{]/;

export function isGlob(path: string): boolean {
  return SPECIAL.test(path);
}

/** Returns the folder before the first wildcard. */
export function findGlobBase(glob: string): string {
  return glob.slice(0, glob.lastIndexOf("/", glob.search(SPECIAL)) + 1);
}

/** Returns the entries that match a glob. A wildcard skips entries that are not data, such as `_SUCCESS`. */
export async function findMatches(glob: string, base: FoundEntry, folders: FolderListing): Promise<FoundEntry[]> {
  const { default: picomatch } = await import("picomatch");

  async function findMatchesIn(found: FoundEntry, [segment, ...rest]: readonly string[]): Promise<FoundEntry[]> {
    if (segment === undefined) return [found];
    const matches = segment === "**" ? [await findMatchesIn(found, rest)] : [];
    for (const child of filterBySegment(await folders.listChildren(found), segment)) {
      matches.push(await findMatchesIn(child, segment === "**" ? [segment, ...rest] : rest));
    }
    return matches.flat();
  }

  function filterBySegment(children: readonly FoundEntry[], segment: string): FoundEntry[] {
    if (segment === "**") return children.filter((child) => child.entry.isFolder && isData(child));
    // An exact name wins over a pattern, since the config's own folder may have a bracket in its name.
    const same = children.filter((child) => getLastName(child) === segment);
    const isMatch = picomatch(segment, { nonegate: true, noextglob: true, posix: true });
    return same.length > 0 ? same : children.filter((child) => isData(child) && isMatch(getLastName(child)));
  }

  return findMatchesIn(base, glob.slice(findGlobBase(glob).length).split("/").filter(Boolean));
}
