import { ByteWriter, NO_BYTES, type Spans } from "../base/bytes.js";
import { NO_RECORD_ERRORS, type RecordError } from "../base/errors.js";
import { giveBack } from "../base/pool.js";

/** Pieces of a text that should each be one JSON object, in order. */
export interface Frames {
  readonly bytes: Buffer;
  readonly spans: Spans;
  /** Frame `i` starts on line `firstLine + lines[i]`, the first line being 1. */
  readonly firstLine: number;
  readonly lines: Uint32Array;
  /** The errors found so far, by frame. A bad frame's span or CSV record holds at least the start of its text. */
  readonly faults: ReadonlyMap<number, RecordError>;
  /** The CSV records that the frames were converted from. A reject quotes the record, not the frame. */
  readonly records?: Texts | undefined;
}

/** The part of `Frames` that validation needs. */
export type FrameTexts = Pick<Frames, "bytes" | "spans" | "faults">;

export interface Texts {
  readonly bytes: Buffer;
  readonly spans: Spans;
}

/** Cuts UTF-8 text into frames. The frames are the same wherever the chunks end. */
export interface Framer {
  /** Returns the frames that this chunk completes, in their own buffer. No reference to the chunk is kept. */
  push(chunk: Buffer): Frames;
  /** Returns the frames that the end of the text completes, in one or more groups. */
  end(): Frames[];
}

export const NO_FRAMES: Frames = {
  bytes: NO_BYTES,
  spans: new Uint32Array(0),
  firstLine: 1,
  lines: new Uint32Array(0),
  faults: NO_RECORD_ERRORS,
};

/** Returns the frames from `from` up to `to`. `bytes` is narrowed to them, since a scan copies all its input. */
export function sliceFrames(frames: Frames, from: number, to: number): Frames {
  if (from === 0 && to === frames.lines.length) return frames;
  const start = frames.spans[from * 2]!;
  const spans = frames.spans.slice(from * 2, to * 2);
  for (let i = 0; i < spans.length; i++) spans[i]! -= start;
  const faults = new Map<number, RecordError>();
  for (const [i, fault] of frames.faults) if (i >= from && i < to) faults.set(i - from, fault);
  const bytes = frames.bytes.subarray(start, frames.spans[to * 2 - 1]);
  const records = frames.records && { ...frames.records, spans: frames.records.spans.subarray(from * 2, to * 2) };
  return { bytes, spans, firstLine: frames.firstLine, lines: frames.lines.subarray(from, to), faults, records };
}

/** Returns the frames' buffers to the buffer pool. Neither the frames nor a slice of them may be used again. */
export function releaseFrames({ bytes, spans, lines, records }: Frames): void {
  for (const memory of [bytes, spans, lines, records?.bytes ?? NO_BYTES]) giveBack(memory);
}

/** Collects frames that are written one by one. */
export class FrameWriter {
  readonly text: ByteWriter;
  readonly #spans: number[] = [];
  readonly #lines: number[] = [];
  readonly #faults = new Map<number, RecordError>();
  #end = 0;

  constructor(capacity?: number) {
    this.text = new ByteWriter(capacity);
  }

  get count(): number {
    return this.#lines.length;
  }

  /** Makes a frame of all that was written to `text` since the last one, up to `end`. */
  endFrame(line: number, fault?: RecordError, end = this.text.length): void {
    if (fault !== undefined) this.#faults.set(this.count, fault);
    this.#spans.push(this.#end, end);
    this.#lines.push(line);
    this.#end = end;
  }

  finish(): Frames {
    const firstLine = this.#lines[0] ?? 1;
    const lines = new Uint32Array(this.count);
    for (let i = 0; i < lines.length; i++) lines[i] = this.#lines[i]! - firstLine;
    return { bytes: this.text.written(), spans: new Uint32Array(this.#spans), firstLine, lines, faults: this.#faults };
  }
}

/** The bytes of text per group of frames: `firstBytes` at first, then growing by a tenth up to `maxBytes`. */
export interface Paging {
  readonly firstBytes: number;
  readonly maxBytes: number;
}

/** Yields a text's frames in non-empty groups. Takes ownership of the chunks, and the caller owns the frames. */
export async function* readFrames(
  chunks: AsyncIterable<Buffer>,
  framer: Framer,
  { firstBytes, maxBytes }: Paging = { firstBytes: Infinity, maxBytes: Infinity },
): AsyncGenerator<Frames> {
  let pageBytes = firstBytes;
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; pageBytes = Math.min(Math.ceil(pageBytes * 1.1), maxBytes)) {
      const frames = framer.push(chunk.subarray(at, at + pageBytes));
      at += pageBytes;
      if (at >= chunk.length) giveBack(chunk);
      if (frames.lines.length > 0) yield frames;
    }
  }
  yield* framer.end().filter((frames) => frames.lines.length > 0);
}
