// What is written to a local file or a pipe from now on.
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { addAbortSignal } from "node:stream";
import { buffer } from "node:stream/consumers";
import { NO_BYTES } from "../../base/bytes.js";
import { type Clock, sleep } from "../../base/clock.js";
import { RequestError } from "../../base/errors.js";
import type { Chunks } from "../../formats/encodings.js";
import { createFileError, openPipe, STDIO } from "../storage/local.js";

const POLL_MS = 25;
const CHECKED_BYTES = 4096;

/** It resolves once all that is written later will be seen. The chunks throw if the file is replaced or cut short. */
export async function tail(path: string, clock: Clock, signal: AbortSignal): Promise<Chunks> {
  if (path === STDIO) return addAbortSignal(signal, process.stdin);
  const look = () => stat(path).catch((error: unknown) => Promise.reject(createFileError("read", path, error)));
  const first = await look();
  if (first.isFIFO()) return openPipe(path, signal, { outlastsWriters: true });
  if (!first.isFile()) throw createFileError("read", path, { code: "EISDIR" });
  const pause = () => sleep(clock, POLL_MS, signal, { isBackground: true });
  let last = await endOf(path, first.size);
  return (async function* () {
    for (let before = first; ; await pause()) {
      const now = await look();
      if (now.ino === before.ino && now.size === before.size && now.mtimeMs === before.mtimeMs) continue;
      // One that is written over in place keeps its inode, and may be as long as it was, or longer.
      const hasGrown = now.ino === first.ino && now.size > before.size && last.equals(await endOf(path, before.size));
      // An append shows in the time a moment before it shows in the size.
      if (now.size === before.size && (await pause().then(look)).size > now.size) continue;
      if (!hasGrown) throw new RequestError("it has been replaced");
      last = await endOf(path, now.size);
      yield* createReadStream(path, { start: before.size, end: now.size - 1 });
      before = now;
    }
  })();
}

/** The bytes just before an offset. */
async function endOf(path: string, end: number): Promise<Buffer> {
  return end === 0
    ? NO_BYTES
    : buffer(createReadStream(path, { start: Math.max(0, end - CHECKED_BYTES), end: end - 1 }));
}
