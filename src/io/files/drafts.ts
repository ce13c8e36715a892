// Atomic writes. Output goes to a draft file that is then renamed, so a killed run leaves the previous output intact.
import { randomUUID } from "node:crypto";
import { constants, createReadStream, rmSync } from "node:fs";
import { access, chmod, chown, readdir, readlink, realpath, rename, rm, stat, writeFile } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { failToWrite } from "../storage/local.js";

export interface Draft {
  readonly path: string;
  /** Replaces the target file with the draft. @throws SidejoinError */
  publish(): Promise<void>;
  discard(): void;
}

/** Linux follows this many symbolic links. */
const MAX_LINKS = 40;
/** Matches the end of a draft's name: the id of its process, and a random part. */
const SUFFIX = /^(\d+)\.[\da-f]{8}\.tmp/;

/**
 * Creates an empty draft, which gets the target's mode and owner when published. Returns undefined if the target must
 * be written in place: it is not a regular file, or no draft can be created. Writing in place reports any error.
 */
export async function createDraft(path: string): Promise<Draft | undefined> {
  const target = await followLinks(path).catch(() => undefined);
  if (target === undefined || path.endsWith("/")) return undefined;
  const old = await stat(target).catch(() => undefined);
  if (old?.isFile() === false) return undefined;
  const prefix = `.${basename(target)}.`;
  const draft = join(dirname(target), `${prefix}${process.pid}.${randomUUID().slice(0, 8)}.tmp`);
  try {
    if (old !== undefined) await access(target, constants.W_OK);
    await removeAbandonedDrafts(dirname(target), prefix);
    await writeFile(draft, "", { flag: "wx", mode: old && 0o600 });
  } catch {
    return undefined;
  }
  const discard = (): void => {
    process.off("exit", discard);
    rmSync(draft, { force: true });
  };
  process.on("exit", discard);

  // `copyFile` is avoided because it removes a file whose mode it may not set.
  const overwriteTarget = (): Promise<void> => writeFile(target, createReadStream(draft));
  const replaceTarget = async (): Promise<void> => {
    if (old === undefined) return rename(draft, target);
    // A rename would separate a file from its hard links. Only root may restore the old owner, and nobody may replace a
    // mounted file, as in a container. In these cases the target is overwritten.
    if (old.nlink > 1) return overwriteTarget();
    await chown(draft, old.uid, old.gid)
      .then(() => chmod(draft, old.mode))
      .then(() => rename(draft, target))
      .catch(overwriteTarget);
  };
  return { path: draft, publish: () => replaceTarget().catch(failToWrite(path)).finally(discard), discard };
}

/** Resolves links, even to a file that does not exist yet. Returns undefined for a descriptor, such as /dev/stdout. */
async function followLinks(given: string): Promise<string | undefined> {
  let path = given;
  for (let links = 0; links < MAX_LINKS; links++) {
    const folder = await realpath(dirname(path));
    if (/^\/(proc|dev\/fd)(\/|$)/.test(folder)) return undefined;
    const next = await readlink(path).catch(() => undefined);
    if (next === undefined) return join(folder, basename(path));
    path = resolve(folder, next);
  }
  return undefined;
}

async function removeAbandonedDrafts(folder: string, prefix: string): Promise<void> {
  for (const name of await readdir(folder)) {
    const pid = name.startsWith(prefix) ? Number(SUFFIX.exec(name.slice(prefix.length))?.[1]) : 0;
    // In a container, every run has the same process id.
    if (pid > 0 && (pid === process.pid || !isRunning(pid))) await rm(join(folder, name), { force: true });
  }
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}
