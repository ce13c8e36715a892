// One LMDB file. Writes are synchronous, since lmdb answers an asynchronous one that fails, as on a full disk, with a
// rejection that nobody can catch.
import { execFile } from "node:child_process";
import { statSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import type { RootDatabase } from "lmdb";
import { messageOf, SidejoinError } from "../../core/errors.js";

export type Database = RootDatabase<Buffer, Buffer>;

interface Pages {
  readonly entryCount: number;
  readonly pageSize: number;
  readonly lastPageNumber: number;
  readonly treeBranchPageCount: number;
  readonly treeLeafPageCount: number;
  readonly overflowPages: number;
}

/** It makes the file if need be. Unless it `syncs`, a write survives the process, but not the machine. @throws Error */
export async function openDatabase(path: string, { syncs }: { readonly syncs: boolean }): Promise<Database> {
  const { open } = await import("lmdb");
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  return open({
    path,
    noSubdir: true,
    keyEncoding: "binary",
    encoding: "binary",
    overlappingSync: false,
    noSync: !syncs,
  });
}

const READ_ALL = `
  const [, lmdb, path] = process.argv;
  const options = { path, noSubdir: true, keyEncoding: "binary", encoding: "binary", overlappingSync: false };
  const database = require(lmdb).open({ ...options, readOnly: true });
  for (const entry of database.getRange());`;

/**
 * Whether the file has all its pages. Reading one that is not there would end the process. A sound file may lack its
 * last pages, if they were never in use, so when any are missing another process has to try.
 */
export async function isWhole(database: Database, path: string): Promise<boolean> {
  const { lastPageNumber, pageSize } = database.getStats() as Pages;
  if (statSync(path).size >= (lastPageNumber + 1) * pageSize) return true;
  const lmdb = createRequire(import.meta.url).resolve("lmdb");
  return new Promise((resolve) => execFile(process.execPath, ["-e", READ_ALL, lmdb, path], (error) => resolve(!error)));
}

/** What its pages in use hold and take. */
export function sizeOf(database: Database): { readonly entryCount: number; readonly sizeBytes: number } {
  const { entryCount, pageSize, treeBranchPageCount, treeLeafPageCount, overflowPages } = database.getStats() as Pages;
  return { entryCount, sizeBytes: (treeBranchPageCount + treeLeafPageCount + overflowPages) * pageSize };
}

/** All of an edit, or none. @throws SidejoinError */
export function transact(database: Database, path: string, edit: () => void): void {
  try {
    database.transactionSync(edit);
  } catch (cause) {
    throw new SidejoinError(`Cannot write ${path}: ${messageOf(cause)}. Check that the disk has room.`, { cause });
  }
}
