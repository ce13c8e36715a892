import { on } from "node:events";
import { Worker } from "node:worker_threads";
import { ConfigError, SidejoinError } from "../../base/errors.js";
import { packageFile } from "../../base/package.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import type { BinaryReader, ColumnProjection, SeekableFile } from "../contract.js";
import { type Frames, NO_FRAMES } from "../frames.js";
import { frameSpans } from "../json/framing.js";
import { type FromThread, GROUP_TOO_LARGE, type ToThread } from "./protocol.js";

/** Some corrupt files send the decoder into an endless loop. No valid row group takes this long. */
const STUCK_AFTER_MS = 120_000;

/**
 * Reads Parquet files one after the other, on its own thread. A row group is decoded in one go, which would block
 * lookups for seconds, and onto the heap, which a large one could fill. The caller must close the reader.
 */
export class ParquetReader implements BinaryReader {
  readonly #thread = new Worker(packageFile("dist/threads/parquet.js"), { execArgv: [] });

  constructor(private readonly runtime: Pick<RuntimeContext, "clock" | "limits">) {
    // The read in progress receives the error. This listener only keeps it from being thrown as unhandled.
    this.#thread.on("error", () => {});
  }

  /** Yields the rows, with row numbers as line numbers. Empty groups signal progress while bytes are fetched. */
  async *frames(file: SeekableFile, options: ColumnProjection, signal: AbortSignal): AsyncGenerator<Frames> {
    const stuck = new AbortController();
    const anySignal = AbortSignal.any([signal, stuck.signal]);
    const messages = on(this.#thread, "message", { signal: anySignal }) as AsyncIterable<[FromThread]>;
    const startWatchdog = (): (() => void) => this.runtime.clock.after(STUCK_AFTER_MS, () => stuck.abort());
    let stopWatchdog = startWatchdog();
    let line = 1;
    this.#send({ kind: "open", sizeBytes: file.sizeBytes, options });
    try {
      for await (const [message] of messages) {
        stopWatchdog();
        if (message.kind === "end") return;
        if (message.kind === "failure")
          throw new (message.isConfigError ? ConfigError : SidejoinError)(message.message);
        if (message.kind === "read") yield* this.#sendBytes(file, message);
        else {
          this.#send({ kind: "next" });
          const { text, spans } = message.page;
          const bytes = Buffer.from(text.buffer, text.byteOffset, text.length);
          yield { ...frameSpans(bytes, spans, this.runtime.limits.maxEventBytes), firstLine: line };
          line += spans.length / 2;
        }
        stopWatchdog = startWatchdog();
      }
    } catch (error) {
      if (stuck.signal.aborted)
        throw new SidejoinError("It is most likely damaged: a row group was not decoded within two minutes.");
      if ((error as NodeJS.ErrnoException).code !== "ERR_WORKER_OUT_OF_MEMORY") throw error;
      throw new SidejoinError(GROUP_TOO_LARGE);
    } finally {
      stopWatchdog();
    }
  }

  async close(): Promise<void> {
    await this.#thread.terminate();
  }

  async *#sendBytes(
    file: SeekableFile,
    { id, start, end }: Extract<FromThread, { kind: "read" }>,
  ): AsyncGenerator<Frames> {
    const bytes = new Uint8Array(end - start);
    let length = 0;
    for await (const chunk of file.read(start, end)) {
      bytes.set(chunk, length);
      length += chunk.length;
      yield NO_FRAMES;
    }
    if (length < bytes.length) throw new SidejoinError("It has become shorter while it was being read.");
    this.#send({ kind: "bytes", id, bytes: bytes.buffer }, [bytes.buffer]);
  }

  #send(message: ToThread, transfer: ArrayBuffer[] = []): void {
    this.#thread.postMessage(message, transfer);
  }
}
