// Follows what is appended to a local file or a pipe, like `tail -f`.
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { addAbortSignal } from "node:stream";
import { buffer } from "node:stream/consumers";
import { NO_BYTES } from "../../base/bytes.js";
import { type Clock, sleep } from "../../base/clock.js";
import { RequestError } from "../../base/errors.js";
import type { Chunks } from "../../formats/encodings.js";
import { createFileError, failToRead, openPipe, STDIO } from "../storage/local.js";

const POLL_MS = 25;
const CHECKED_BYTES = 4096;

/** Resolves once every later write is sure to be seen. The chunks throw if the file is replaced or truncated. */
export async function tail(path: string, clock: Clock, signal: AbortSignal): Promise<Chunks> {
  if (path === STDIO) return addAbortSignal(signal, process.stdin);
  const statFile = () => stat(path).catch(failToRead(path));
  const first = await statFile();
  if (first.isFIFO()) return openPipe(path, signal, { staysOpen: true });
  if (!first.isFile()) throw createFileError("read", path, { code: "EISDIR" });
  const pause = () => sleep(clock, POLL_MS, signal, { isBackground: true });
  let last = await readBytesBefore(path, first.size);
  return (async function* () {
    for (let before = first; ; await pause()) {
      const now = await statFile();
      if (now.ino === before.ino && now.size === before.size && now.mtimeMs === before.mtimeMs) continue;
      // A file that is overwritten in place keeps its inode, and may be as long as before, or longer.
      const hasGrown =
        now.ino === first.ino && now.size > before.size && last.equals(await readBytesBefore(path, before.size));
      // An append updates the modification time a moment before it updates the size.
      if (now.size === before.size && (await pause().then(statFile)).size > now.size) continue;
      if (!hasGrown) throw new RequestError("it has been replaced");
      last = await readBytesBefore(path, now.size);
      yield* createReadStream(path, { start: before.size, end: now.size - 1 });
      before = now;
    }
  })();
}

/** Reads the bytes just before an offset, which an append must leave unchanged. */
async function readBytesBefore(path: string, end: number): Promise<Buffer> {
  if (end === 0) return NO_BYTES;
  return buffer(createReadStream(path, { start: Math.max(0, end - CHECKED_BYTES), end: end - 1 }));
}
