import { NO_BYTES } from "../base/bytes.js";
import { type Framer, type Frames, NO_FRAMES } from "./frames.js";

/** Picks a framer from the start of a text, or gives undefined to see more. Once `isAll`, it must pick or throw. */
export type Chooser = (head: Buffer, isAll: boolean) => Framer | undefined;

/** Holds text back until it is clear how to read it. The framer chosen gets the text from its start. */
export class DeferredFramer implements Framer {
  #head = NO_BYTES;
  #chosen: Framer | undefined;

  constructor(
    private readonly choose: Chooser,
    private readonly maxBytes: number,
  ) {}

  push(chunk: Buffer): Frames {
    if (this.#chosen !== undefined) return this.#chosen.push(chunk);
    const head = Buffer.concat([this.#head, chunk]);
    // The choice rests on the same bytes however much has come.
    this.#chosen = this.choose(head.subarray(0, this.maxBytes), head.length >= this.maxBytes);
    this.#head = this.#chosen === undefined ? head : NO_BYTES;
    return this.#chosen?.push(head) ?? NO_FRAMES;
  }

  end(): Frames[] {
    if (this.#chosen !== undefined) return this.#chosen.end();
    const chosen = this.choose(this.#head, true)!;
    return [chosen.push(this.#head), ...chosen.end()];
  }
}
