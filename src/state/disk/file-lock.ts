import { realpathSync } from "node:fs";
import { SidejoinError } from "../../base/errors.js";
import { openDatabase } from "./database.js";

/** The files that this process has claimed. LMDB tells only of others. */
const claimed = new Set<string>();

/**
 * Makes sure that nobody else uses a file, until the function returned is called. Node has no file locks. But LMDB
 * lists the readers of a database, here an empty one beside the file, and knows by its own locks which of them have
 * died. So a crash leaves nothing to clear away.
 * @throws SidejoinError if another has claimed it.
 */
export async function lockFile(path: string): Promise<() => Promise<void>> {
  const database = await openDatabase(`${path}.owner`, { syncs: false });
  const real = realpathSync(`${path}.owner`);
  let reading: ReturnType<typeof database.useReadTransaction>;
  try {
    reading = database.useReadTransaction();
  } catch (cause) {
    // LMDB's locks go by process ids, which two containers may share.
    await database.close();
    throw new SidejoinError("another process with the same id is using it. Give each its own state.path", { cause });
  }
  const letGo = (): Promise<void> => {
    reading.done();
    return database.close();
  };
  database.readerCheck();
  const pids = Array.from(database.readerList().matchAll(/^\s*(\d+) /gm), ([, pid]) => Number(pid));
  const other = claimed.has(real) ? process.pid : pids.find((pid) => pid !== process.pid);
  if (other !== undefined) {
    await letGo();
    throw new SidejoinError(`process ${other} is using it. Give each its own state.path`);
  }
  claimed.add(real);
  return () => letGo().finally(() => claimed.delete(real));
}
