import { Byte } from "../../base/bytes.js";
import { splitLines } from "../../kernel/text.js";
import { type Framer, type Frames, NO_FRAMES } from "../frames.js";
import { PartialFrame } from "../partial-frame.js";
import { findTooLongFrames } from "./framing.js";

/** Frames NDJSON: one frame for each line that is not blank. A line ends with LF, CRLF or CR. */
export class LineFramer implements Framer {
  readonly #partial: PartialFrame;
  #nextLine = 1;
  #endedWithCr = false;
  /** Whether the framer is inside a line that has been rejected as too long. */
  #isSkipping = false;

  constructor(private readonly maxBytes: number) {
    this.#partial = new PartialFrame(maxBytes);
  }

  push(given: Buffer): Frames {
    if (given.length === 0) return NO_FRAMES;
    const chunk = this.#skipRejectedLine(this.#endedWithCr && given[0] === Byte.lf ? given.subarray(1) : given);
    this.#endedWithCr = given.at(-1) === Byte.cr;
    const afterLf = chunk.lastIndexOf(Byte.lf) + 1;
    const end = afterLf + chunk.subarray(afterLf).lastIndexOf(Byte.cr) + 1;
    const frames = end === 0 ? NO_FRAMES : this.#frame(this.#partial.take(chunk.subarray(0, end)));
    this.#partial.add(chunk.subarray(end));
    if (end > 0 || !this.#partial.isTooLong) return frames;
    this.#isSkipping = true;
    return this.end()[0]!;
  }

  end(): Frames[] {
    return [this.#frame(this.#partial.take(Buffer.of(Byte.lf)))];
  }

  #skipRejectedLine(chunk: Buffer): Buffer {
    if (!this.#isSkipping) return chunk;
    const end = Math.min(...[Byte.lf, Byte.cr].map((byte) => chunk.indexOf(byte) + 1 || Infinity));
    this.#isSkipping = end === Infinity;
    return chunk.subarray(chunk[end - 1] === Byte.cr && chunk[end] === Byte.lf ? end + 1 : end);
  }

  #frame(bytes: Buffer): Frames {
    const { spans, numbers } = splitLines(bytes);
    const firstLine = this.#nextLine;
    this.#nextLine += numbers.at(-1)!;
    return { bytes, spans, firstLine, lines: numbers.subarray(0, -1), faults: findTooLongFrames(spans, this.maxBytes) };
  }
}
