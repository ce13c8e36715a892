// One LMDB file. Writes are synchronous, since a failed asynchronous write, as on a full disk, makes lmdb raise a
// rejection that cannot be caught.

import { execFile } from "node:child_process";
import { randomUUID } from "node:crypto";
import { statSync } from "node:fs";
import { mkdir, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import type { RootDatabase } from "lmdb";
import { SidejoinError } from "../../base/errors.js";
import { packageFile } from "../../base/package.js";
import { createCorruptionError, createWriteError } from "../snapshot-backend.js";

export type Database = RootDatabase<Buffer, Buffer>;

const LMDB_OPTIONS = { noSubdir: true, keyEncoding: "binary", encoding: "binary", overlappingSync: false } as const;
/** More than a lock file and the first pages of a database take. */
const NEW_DATABASE_BYTES = 2 ** 16;

interface Pages {
  readonly entryCount: number;
  readonly pageSize: number;
  readonly treeBranchPageCount: number;
  readonly treeLeafPageCount: number;
  readonly overflowPages: number;
}

/** Opens or creates the file. Without `syncs`, a write survives a process crash, but not a machine's. @throws Error */
export async function openDatabase(path: string, { syncs }: { readonly syncs: boolean }): Promise<Database> {
  const { open } = await import("lmdb");
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await checkDiskSpace(path);
  return open({ ...LMDB_OPTIONS, path, noSync: !syncs });
}

/** Reads a changelog in a child process, and returns the sum of its checksums. @throws SidejoinError if damaged. */
export function verifyEntries(path: string): Promise<number> {
  // The user's own flags may be needed to find modules, but a debugger's port is already in use.
  const env = { ...process.env, NODE_OPTIONS: process.env.NODE_OPTIONS?.replace(/--inspect\S*/g, "") };
  const program = fileURLToPath(packageFile("dist/threads/verify.js"));
  return new Promise((resolve, reject) =>
    execFile(process.execPath, [program, path], { env }, (error, stdout, stderr) => {
      const [, sum] = stdout.split("\n");
      if (!error) return resolve(Number(sum));
      // A child that could not start, or was killed, proves nothing about the file, which may be the only copy.
      const isStopped = /^SIG(INT|TERM|HUP|QUIT|KILL)$/.test(error.signal ?? "");
      if (sum !== undefined && !isStopped && !/ENOMEM|EMFILE|EACCES|allocate memory/i.test(stderr))
        return reject(createCorruptionError());
      const reason = error.signal ?? /\w*Error.*/.exec(stderr)?.[0] ?? error.code;
      reject(new SidejoinError(`the process that checks it failed (${reason})`));
    }),
  );
}

/**
 * Throws if the disk is too full for a new database. LMDB maps a new lock file into memory before writing any of it,
 * and on a full disk that ends the process with SIGBUS. Writing as many bytes first turns that into an error.
 */
async function checkDiskSpace(path: string): Promise<void> {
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

/** Returns the number of entries, and the size of the pages in use. */
export function measureDatabase(database: Database): { readonly entryCount: number; readonly sizeBytes: number } {
  const { entryCount, pageSize, treeBranchPageCount, treeLeafPageCount, overflowPages } = database.getStats() as Pages;
  return { entryCount, sizeBytes: (treeBranchPageCount + treeLeafPageCount + overflowPages) * pageSize };
}

/** Applies an edit atomically. @throws SidejoinError */
export function transact(database: Database, path: string, edit: () => void): void {
  try {
    database.transactionSync(edit);
  } catch (cause) {
    throw createWriteError(path, cause);
  }
}
