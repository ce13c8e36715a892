import type { Limits } from "../base/memory-budget.js";
import type { ByteBatch } from "../batches/byte-batch.js";
import { createCountdown, createTextBatch, type TextOrigin } from "../batches/input-batches.js";
import { createJsonFramer } from "../formats/detect.js";
import { type Chunks, decode, decompress } from "../formats/encodings.js";
import { type Frames, NO_FRAMES, readFrames, releaseFrames, sliceFrames } from "../formats/frames.js";
import type { InputBatch } from "../model/batch.js";
import type { Input } from "../model/io.js";

/** Zero or more frames, and the name of their file if rejects should include it. */
export interface TextChunk {
  readonly frames: Frames;
  readonly file?: string | undefined;
}

/** Reads events from text. A chunk is pulled only on demand, and the events that it completes are returned. */
export class TextInput implements Input<ByteBatch> {
  #frames = NO_FRAMES;
  #taken = 0;
  #origin: TextOrigin | undefined;

  constructor(
    private readonly source: AsyncIterator<TextChunk>,
    private readonly limits: Limits,
    readonly close: () => void = () => {},
  ) {}

  /** Resolves with true once an event is ready, or false at the end. Must not overlap with another call or a read. */
  async hasEvents(): Promise<boolean> {
    while (this.#taken === this.#frames.lines.length) {
      const next = await this.source.next();
      if (next.done) return false;
      const { frames, file } = next.value;
      this.#frames = frames;
      this.#taken = 0;
      // Several input batches may share the frames' bytes.
      const release = createCountdown(frames.lines.length, () => releaseFrames(frames));
      this.#origin = { maxDepth: this.limits.maxDepth, file, release };
    }
    return true;
  }

  async read(max: number): Promise<InputBatch<ByteBatch> | undefined> {
    if (this.#taken === this.#frames.lines.length && !(await this.hasEvents())) return undefined;
    const from = this.#taken;
    this.#taken = Math.min(from + max, this.#frames.lines.length);
    return createTextBatch(sliceFrames(this.#frames, from, this.#taken), this.#origin!);
  }
}

/** Returns an input for a stream of JSON, which may be gzipped. */
export function createJsonInput(chunks: Chunks, limits: Limits, format: "json" | "ndjson" = "json"): TextInput {
  async function* readChunks(): AsyncGenerator<TextChunk> {
    const framer = createJsonFramer(format, limits.maxEventBytes);
    for await (const frames of readFrames(decode(await decompress(chunks)), framer)) yield { frames };
  }
  return new TextInput(readChunks(), limits);
}
