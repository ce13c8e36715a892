// One LMDB file. Writes are synchronous, since lmdb answers an asynchronous one that fails, as on a full disk, with a
// rejection that nobody can catch.
import { statSync } from "node:fs";
import { mkdir } from "node:fs/promises";
import { dirname } from "node:path";
import type { RootDatabase } from "lmdb";
import { messageOf, SidejoinError } from "../../core/errors.js";
import { damaged } from "../shelf.js";

export type Database = RootDatabase<Buffer, Buffer>;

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
  const database: Database = open({
    path,
    noSubdir: true,
    keyEncoding: "binary",
    encoding: "binary",
    overlappingSync: false,
    noSync: !syncs,
  });
  // Reading a page that is not there would end the process.
  if (statSync(path).size >= sizeOf(database).sizeBytes) return database;
  await database.close();
  throw damaged();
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
