import { Byte, isLineEnd, isSpace, NO_BYTES } from "../../base/bytes.js";
import { RecordError } from "../../base/errors.js";
import { type Framer, type Frames, FrameWriter } from "../frames.js";
import { PartialFrame } from "../partial-frame.js";
import { createTooLongError } from "./validation.js";

/** Past this depth, containers are only counted. Their kinds are needed only to recover from broken text. */
const MAX_TRACKED_DEPTH = 1024;
const UNCLOSED_ARRAY = 'The array has no closing "]", so the text may be cut short.';

/**
 * Frames JSON whose values may span lines or share one: a sequence of values, or arrays, which are unwrapped. The
 * framer only counts brackets, and leaves validation to the kernel. Two rules limit the damage of a broken value. A
 * line end closes a string. A line that starts with a `{` that cannot belong to the value, and is indented no further
 * than the value, starts the next value.
 */
export class ValueFramer implements Framer {
  readonly #partial: PartialFrame;
  readonly #openers = new Uint8Array(MAX_TRACKED_DEPTH);
  #inArray = false;
  #inValue = false;
  /** Whether the current value has been rejected as too long. */
  #isSkipping = false;
  #inString = false;
  #isEscaped = false;
  #depth = 0;
  /** The previous byte, and the last byte outside a string that was not white space. */
  #previous = 0;
  #lastToken = 0;
  #line = 1;
  #column = 0;
  #isLineBlank = true;
  #valueLine = 0;
  #valueColumn = 0;

  constructor(private readonly maxBytes: number) {
    this.#partial = new PartialFrame(maxBytes);
  }

  push(chunk: Buffer): Frames {
    const frames = new FrameWriter(chunk.length);
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const byte = chunk[at]!;
      if (this.#inString && !isLineEnd(byte)) {
        this.#inString = this.#isEscaped || byte !== Byte.quote;
        this.#isEscaped = !this.#isEscaped && byte === Byte.backslash;
      } else if (!isSpace(byte) || isLineEnd(byte)) {
        if (this.#inValue && this.#endsBefore(byte)) this.#endValue(chunk.subarray(start, at), frames);
        if (!this.#inValue) start = at;
        if (isLineEnd(byte)) this.#endLine(byte);
        else if (this.#readToken(byte)) this.#endValue(chunk.subarray(start, at + 1), frames);
      }
      this.#previous = byte;
      this.#column++;
    }
    if (this.#inValue && !this.#isSkipping) this.#partial.add(chunk.subarray(start));
    if (this.#partial.isTooLong) {
      this.#addFrame(NO_BYTES, frames);
      this.#isSkipping = true;
    }
    return frames.finish();
  }

  end(): Frames[] {
    const frames = new FrameWriter();
    if (this.#inValue) this.#endValue(NO_BYTES, frames);
    else if (this.#inArray) frames.endFrame(this.#line, new RecordError("invalid-json", UNCLOSED_ARRAY));
    return [frames.finish()];
  }

  #endsBefore(byte: number): boolean {
    if (this.#depth === 0) {
      const endsElement = this.#inArray && (byte === Byte.comma || byte === Byte.closeArray);
      return endsElement || isLineEnd(byte) || byte === Byte.openObject;
    }
    if (byte !== Byte.openObject || !this.#isLineBlank || this.#column > this.#valueColumn) return false;
    if (this.#lastToken === Byte.comma) return this.#openers[this.#depth - 1] === Byte.openObject;
    return this.#lastToken !== Byte.colon && this.#lastToken !== Byte.openArray;
  }

  /** Returns whether the byte closes a value. */
  #readToken(byte: number): boolean {
    this.#isLineBlank = false;
    this.#lastToken = byte;
    if (!this.#inValue && !this.#startsValue(byte)) return false;
    if (byte === Byte.quote) this.#inString = true;
    else if (byte === Byte.openObject || byte === Byte.openArray) this.#openers[this.#depth++] = byte;
    else if ((byte === Byte.closeObject || byte === Byte.closeArray) && this.#depth > 0) return --this.#depth === 0;
    return false;
  }

  #startsValue(byte: number): boolean {
    if (byte === (this.#inArray ? Byte.closeArray : Byte.openArray)) this.#inArray = !this.#inArray;
    else if (byte !== Byte.comma) {
      this.#inValue = true;
      this.#valueLine = this.#line;
      this.#valueColumn = this.#column;
    }
    return this.#inValue;
  }

  #endLine(byte: number): void {
    if (byte === Byte.cr || this.#previous !== Byte.cr) this.#line++;
    this.#column = -1;
    this.#isLineBlank = true;
    this.#inString = false;
    this.#isEscaped = false;
  }

  #endValue(rest: Buffer, frames: FrameWriter): void {
    if (!this.#isSkipping) this.#addFrame(rest, frames);
    this.#isSkipping = false;
    this.#inValue = false;
    this.#depth = 0;
  }

  #addFrame(rest: Buffer, frames: FrameWriter): void {
    const text = this.#partial.isEmpty ? rest : this.#partial.take(rest);
    const isTooLong = text.length > this.maxBytes;
    let end = text.length;
    while (!isTooLong && isSpace(text[end - 1])) end--;
    frames.text.copy(text.subarray(0, end));
    frames.endFrame(this.#valueLine, isTooLong ? createTooLongError(this.maxBytes) : undefined);
  }
}
