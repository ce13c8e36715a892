import { realpathSync } from "node:fs";
import { SidejoinError } from "../../base/errors.js";
import { openDatabase } from "./database.js";

/** The files that this process has locked. LMDB's reader list reveals only other processes. */
const claimed = new Set<string>();

/**
 * Locks a file until the returned function is called. Node has no file locks, but LMDB lists a database's readers (here
 * of an empty one beside the file), and detects dead ones by its own locks. So a crash leaves no stale lock.
 * @throws SidejoinError if the file is already locked.
 */
export async function lockFile(path: string): Promise<() => Promise<void>> {
  const database = await openDatabase(`${path}.owner`, { syncs: false });
  const real = realpathSync(`${path}.owner`);
  let reading: ReturnType<typeof database.useReadTransaction>;
  try {
    reading = database.useReadTransaction();
  } catch (cause) {
    // LMDB's locks use process ids, which two containers may share.
    await database.close();
    throw new SidejoinError("another process with the same id is using it. Give each its own state.path", { cause });
  }
  const unlock = (): Promise<void> => {
    reading.done();
    return database.close();
  };
  database.readerCheck();
  const pids = Array.from(database.readerList().matchAll(/^\s*(\d+) /gm), ([, pid]) => Number(pid));
  const other = claimed.has(real) ? process.pid : pids.find((pid) => pid !== process.pid);
  if (other !== undefined) {
    await unlock();
    throw new SidejoinError(`process ${other} is using it. Give each its own state.path`);
  }
  claimed.add(real);
  return () => unlock().finally(() => claimed.delete(real));
}
