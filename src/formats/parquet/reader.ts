import { on } from "node:events";
import { Worker } from "node:worker_threads";
import { ConfigError, SidejoinError } from "../../base/errors.js";
import { packageFile } from "../../base/package.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import type { BinaryReader, ColumnProjection, SeekableFile } from "../contract.js";
import { type Frames, NO_FRAMES } from "../frames.js";
import { frameSpans } from "../json/request-frames.js";
import { type FromThread, GROUP_TOO_LARGE, type ParquetPage, type ToThread } from "./protocol.js";

const THREAD = packageFile("dist/threads/parquet.js");

/** Some damage sends the decoder into an endless loop. No sound row group takes this long. */
const STUCK_AFTER_MS = 120_000;

/**
 * Reads Parquet files, one after the other, on a thread of its own: a row group is decoded in one go, which would hold
 * up lookups for seconds, and onto the heap, which a large one could fill. It must be closed.
 */
export class ParquetReader implements BinaryReader {
  readonly #thread = new Worker(THREAD, { execArgv: [] });

  constructor(private readonly runtime: Pick<RuntimeContext, "clock" | "limits">) {
    // A failure reaches the read that is under way.
    this.#thread.on("error", () => {});
  }

  /** A row's line is its number. While bytes are being fetched, some groups are empty, as a sign of life. */
  async *frames(file: SeekableFile, options: ColumnProjection, signal: AbortSignal): AsyncGenerator<Frames> {
    const stuck = new AbortController();
    const messages = on(this.#thread, "message", { signal: AbortSignal.any([signal, stuck.signal]) }) as AsyncIterable<
      [FromThread]
    >;
    const watch = (): (() => void) => this.runtime.clock.after(STUCK_AFTER_MS, () => stuck.abort());
    let stopWatching = watch();
    let line = 1;
    this.#send({ kind: "open", sizeBytes: file.sizeBytes, options });
    try {
      for await (const [message] of messages) {
        stopWatching();
        if (message.kind === "end") return;
        if (message.kind === "failure")
          throw new (message.isConfigError ? ConfigError : SidejoinError)(message.message);
        if (message.kind === "read") yield* this.#serve(file, message);
        else {
          this.#send({ kind: "next" });
          yield this.#framesOf(message.page, line);
          line += message.page.spans.length / 2;
        }
        stopWatching = watch();
      }
    } catch (error) {
      if (stuck.signal.aborted)
        throw new SidejoinError("It is most likely damaged: a row group was not decoded within two minutes.");
      if ((error as NodeJS.ErrnoException).code !== "ERR_WORKER_OUT_OF_MEMORY") throw error;
      throw new SidejoinError(GROUP_TOO_LARGE);
    } finally {
      stopWatching();
    }
  }

  async close(): Promise<void> {
    await this.#thread.terminate();
  }

  async *#serve(file: SeekableFile, { id, start, end }: Extract<FromThread, { kind: "read" }>): AsyncGenerator<Frames> {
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

  #framesOf({ text, spans }: ParquetPage, firstLine: number): Frames {
    const bytes = Buffer.from(text.buffer, text.byteOffset, text.length);
    return { ...frameSpans(bytes, spans, this.runtime.limits.maxEventBytes), firstLine };
  }

  #send(message: ToThread, transfer: ArrayBuffer[] = []): void {
    this.#thread.postMessage(message, transfer);
  }
}
