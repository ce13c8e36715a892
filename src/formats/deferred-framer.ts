import { NO_BYTES } from "../base/bytes.js";
import { type Framer, type Frames, NO_FRAMES } from "./frames.js";

/** The text that may be buffered to detect its format, however small `maxEventBytes` is. */
export const MIN_HEAD_BYTES = 65_536;

/** Picks a framer from the start of a text, or returns undefined for more. If `isFinal`, it must pick or throw. */
type Chooser = (head: Buffer, isFinal: boolean) => Framer | undefined;

/** Buffers text until its format is clear. The chosen framer then receives the text from its start. */
export class DeferredFramer implements Framer {
  #head = NO_BYTES;
  #chosen: Framer | undefined;

  constructor(
    private readonly maxBytes: number,
    private readonly choose: Chooser,
  ) {}

  push(chunk: Buffer): Frames {
    if (this.#chosen !== undefined) return this.#chosen.push(chunk);
    const head = Buffer.concat([this.#head, chunk]);
    const limit = Math.max(this.maxBytes, MIN_HEAD_BYTES);
    // Limit the head, so that the choice does not depend on how the text was split into chunks.
    this.#chosen = this.choose(head.subarray(0, limit), head.length >= limit);
    this.#head = this.#chosen === undefined ? head : NO_BYTES;
    return this.#chosen?.push(head) ?? NO_FRAMES;
  }

  end(): Frames[] {
    if (this.#chosen !== undefined) return this.#chosen.end();
    const chosen = this.choose(this.#head, true)!;
    return [chosen.push(this.#head), ...chosen.end()];
  }
}
