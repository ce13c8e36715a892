// Files under `state.path`, which a crash at any moment must leave whole.
import { randomUUID } from "node:crypto";
import { type FileHandle, mkdir, open, readdir, rename, rm, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";

/** A half-written file that has not grown for this long was left by a process that died. */
const ABANDONED_MS = 600_000;

/** A table's or a pipeline's name as that of a file. */
export function toFileName(name: string): string {
  return encodeURIComponent(name.toWellFormed()).replaceAll("*", "%2A");
}

/** Puts a file that only its owner can read in place of another at once, or not at all. */
export async function replaceFile(path: string, write: (file: FileHandle) => Promise<void>): Promise<void> {
  const folder = dirname(path);
  const draft = `${path}.${randomUUID()}.tmp`;
  await mkdir(folder, { recursive: true });
  await removeAbandoned(folder, (name) => isDraftOf(path, name));
  try {
    await withFile(await open(draft, "wx", 0o600), (file) => write(file).then(() => file.sync()));
    await rename(draft, path);
  } finally {
    await rm(draft, { force: true });
  }
  // Not every system lets a folder be synced.
  await syncFile(folder).catch(() => {});
}

/** For a file that this process alone writes. Every draft of it was then left by a process that died. */
export async function removeDrafts(path: string): Promise<void> {
  const folder = dirname(path);
  await mkdir(folder, { recursive: true });
  for (const name of await readdir(folder)) if (isDraftOf(path, name)) await rm(join(folder, name), { force: true });
}

function isDraftOf(path: string, name: string): boolean {
  return name.startsWith(`${basename(path)}.`) && name.endsWith(".tmp");
}

export async function syncFile(path: string): Promise<void> {
  await withFile(await open(path), (file) => file.sync());
}

export async function removeAbandoned(folder: string, isDraft: (name: string) => boolean): Promise<void> {
  for (const draft of (await readdir(folder)).filter(isDraft).map((name) => join(folder, name))) {
    const stats = await stat(draft).catch(() => undefined);
    if (stats !== undefined && Date.now() - stats.mtimeMs > ABANDONED_MS) await rm(draft, { force: true });
  }
}

export function withFile<Result>(file: FileHandle, work: (file: FileHandle) => Promise<Result>): Promise<Result> {
  return work(file).finally(() => file.close());
}
