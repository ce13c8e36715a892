// A file that is written aside and then renamed, so that a run which is killed leaves the last one's output whole.
import { randomUUID } from "node:crypto";
import { constants, createReadStream, rmSync } from "node:fs";
import { access, chmod, chown, readdir, readlink, realpath, rename, rm, stat, writeFile } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import { createFileError } from "../storage/local.js";

export interface Draft {
  readonly path: string;
  /** Puts it in the place of its file. @throws SidejoinError */
  publish(): Promise<void>;
  discard(): void;
}

/** As many as Linux follows. */
const MAX_LINKS = 40;
/** What follows a draft's prefix: the id of its process, and a random part. */
const SUFFIX = /^(\d+)\.[\da-f]{8}\.tmp/;

/**
 * An empty draft with the mode and the owner of the file at a path. Undefined if that must be written in place: it is no
 * regular file, or its folder takes no new one. Whatever else is wrong with it, writing in place will tell.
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

  // Not `copyFile`, which removes a file whose mode it may not set.
  const overwriteTarget = (): Promise<void> => writeFile(target, createReadStream(draft));
  const replaceTarget = async (): Promise<void> => {
    if (old === undefined) return rename(draft, target);
    // A rename would part a file from its hard links. Only root may give a file its old owner, and nobody may replace
    // one that is mounted, as in a container. Such a file is overwritten.
    if (old.nlink > 1) return overwriteTarget();
    await chown(draft, old.uid, old.gid)
      .then(() => chmod(draft, old.mode))
      .then(() => rename(draft, target))
      .catch(overwriteTarget);
  };

  const publish = (): Promise<void> =>
    replaceTarget()
      .catch((error: unknown) => Promise.reject(createFileError("write", path, error)))
      .finally(discard);
  return { path: draft, publish, discard };
}

/** Where a path leads, even if nothing is there yet. Undefined for a file descriptor's name, such as /dev/stdout. */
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
    // In a container every run has the same id.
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
