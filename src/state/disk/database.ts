// One LMDB file. Writes are synchronous, since lmdb answers an asynchronous one that fails, as on a full disk, with a
// rejection that nobody can catch.

import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { statSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import type { RootDatabase } from "lmdb";
import { getMessage, SidejoinError } from "../../base/errors.js";
import { packageFile } from "../../base/package.js";
import { createCorruptionError } from "../snapshot-backend.js";

export type Database = RootDatabase<Buffer, Buffer>;

/** More than a lock file and the first pages of a database take. */
const NEW_DATABASE_BYTES = 2 ** 16;

interface Pages {
  readonly entryCount: number;
  readonly pageSize: number;
  readonly treeBranchPageCount: number;
  readonly treeLeafPageCount: number;
  readonly overflowPages: number;
}

/** It makes the file if need be. Unless it `syncs`, a write survives the process, but not the machine. @throws Error */
export async function openDatabase(path: string, { syncs }: { readonly syncs: boolean }): Promise<Database> {
  const { open } = await import("lmdb");
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await checkRoom(path);
  return open({
    path,
    noSubdir: true,
    keyEncoding: "binary",
    encoding: "binary",
    overlappingSync: false,
    noSync: !syncs,
  });
}

/** The sum of the checksums of a changelog's entries, all of which it reads. @throws SidejoinError if it is damaged. */
export function verifyEntries(path: string): Promise<number> {
  // The user's own flags may be needed to find modules, but a debugger's port is taken.
  const env = { ...process.env, NODE_OPTIONS: process.env.NODE_OPTIONS?.replace(/--inspect\S*/g, "") };
  const program = fileURLToPath(packageFile("dist/threads/verify.js"));
  return new Promise((resolve, reject) =>
    execFile(process.execPath, [program, path], { env }, (error, stdout, stderr) => {
      const [, sum] = stdout.split("\n");
      if (!error) return resolve(Number(sum));
      // A process that could not start, or was stopped from outside, says nothing of the file, which may be the only copy.
      const isStopped = /^SIG(INT|TERM|HUP|QUIT|KILL)$/.test(error.signal ?? "");
      if (sum !== undefined && !isStopped && !/ENOMEM|EMFILE|EACCES|allocate memory/i.test(stderr))
        return reject(createCorruptionError());
      reject(
        new SidejoinError(
          `the process that checks it failed (${error.signal ?? /\w*Error.*/.exec(stderr)?.[0] ?? error.code})`,
        ),
      );
    }),
  );
}

/**
 * LMDB maps a new lock file into memory before any of it is written, and on a full disk that ends the process with
 * SIGBUS. Writing as much first turns it into an error.
 */
async function checkRoom(path: string): Promise<void> {
  const [data, lock] = [path, `${path}-lock`].map((file) => statSync(file, { throwIfNoEntry: false }));
  if (data?.size && lock?.blocks) return;
  const probe = `${path}.${randomUUID()}.tmp`;
  try {
    await writeFile(probe, Buffer.alloc(NEW_DATABASE_BYTES, 1));
  } catch (cause) {
    if (!/^(ENOSPC|EDQUOT)$/.test((cause as NodeJS.ErrnoException).code ?? "")) throw cause;
    throw new SidejoinError("the disk is full. Make room, or choose another state.path", { cause });
  } finally {
    await rm(probe, { force: true });
  }
}

/** What its pages in use hold and take. */
export function measureDatabase(database: Database): { readonly entryCount: number; readonly sizeBytes: number } {
  const { entryCount, pageSize, treeBranchPageCount, treeLeafPageCount, overflowPages } = database.getStats() as Pages;
  return { entryCount, sizeBytes: (treeBranchPageCount + treeLeafPageCount + overflowPages) * pageSize };
}

/** All of an edit, or none. @throws SidejoinError */
export function transact(database: Database, path: string, edit: () => void): void {
  try {
    database.transactionSync(edit);
  } catch (cause) {
    throw new SidejoinError(`Cannot write ${path}: ${getMessage(cause)}. Check that the disk has room.`, { cause });
  }
}
