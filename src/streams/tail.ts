// What is written to a local file or a pipe from now on.
import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { addAbortSignal } from "node:stream";
import { type Clock, sleep } from "../core/clock.js";
import { SourceFailure } from "../core/errors.js";
import type { Chunks } from "../records/formats/decode.js";
import { fileError, openPipe, STDIO } from "./storage/local.js";

const POLL_MS = 25;

/** It resolves once all that is written later will be seen. The chunks throw if the file is replaced or cut short. */
export async function tail(path: string, clock: Clock, signal: AbortSignal): Promise<Chunks> {
  if (path === STDIO) return addAbortSignal(signal, process.stdin);
  const look = () => stat(path).catch((error: unknown) => Promise.reject(fileError("read", path, error)));
  const first = await look();
  if (first.isFIFO()) return openPipe(path, signal, { outlastsWriters: true });
  if (!first.isFile()) throw fileError("read", path, { code: "EISDIR" });
  return (async function* () {
    for (let start = first.size; ; await sleep(clock, POLL_MS, signal, { isBackground: true })) {
      const { ino, size } = await look();
      if (ino !== first.ino || size < start) throw new SourceFailure("it has been replaced");
      if (size > start) yield* createReadStream(path, { start, end: size - 1 });
      start = size;
    }
  })();
}
