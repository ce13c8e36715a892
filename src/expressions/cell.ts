// The fast form of a value. Each node of an expression owns one cell and overwrites it for every event, so nulls,
// booleans, numbers of up to 15 digits and ASCII text are computed without any allocation. See the `snowflake` benchmark.

import { Byte, type ByteWriter, NO_BYTES } from "../base/bytes.js";
import { ExactNumber } from "./numbers.js";
import type { Value } from "./values.js";
import { parseValue, toBoolean, toJson } from "./values.js";

export const Tag = { null: 0, boolean: 1, number: 2, text: 3, wideText: 4, unparsed: 5, boxed: 6 } as const;

/** The highest scale of the fast form. A double holds its power of ten exactly. */
export const MAX_FAST_SCALE = 18;
export const TENS = Float64Array.from({ length: MAX_FAST_SCALE + 1 }, (_, exponent) => Number(`1e${exponent}`));
const MAX_FAST_DIGITS = 15;
const [POINT, FIRST_OF_TRUE, FIRST_OF_FALSE] = Buffer.from(".tf") as unknown as [number, number, number];

export class Cell {
  tag: number = Tag.null;
  /** A number is `unscaled / 10^scale`, and `unscaled` is a safe integer. A boolean is 0 or 1. */
  unscaled = 0.5;
  scale = 0;
  /** Text lies from `start` up to `end`. It is printable ASCII, without a quote or a backslash, and so is valid in JSON. Wide text also has other UTF-8, and is only compared and copied in this form. */
  bytes: Buffer = NO_BYTES;
  start = 0;
  end = 0;
  /** Set if the value was only read. Its JSON then lies in `bytes`, around `start` and `end` if it is text. */
  isOriginal = false;
  #boxed: Value = null;
  #scratch: Buffer = NO_BYTES;

  /** Reads valid JSON, or an empty span for an absent value. */
  read(bytes: Buffer, start: number, end: number): this {
    const first = bytes[start];
    if (start === end || first === Byte.null) return this.setNull();
    if (first === FIRST_OF_TRUE || first === FIRST_OF_FALSE) return this.setBoolean(first === FIRST_OF_TRUE);
    const tag = first === Byte.quote ? classifyString(bytes, start + 1, end - 1) : Tag.unparsed;
    if (tag !== Tag.unparsed) this.setText(bytes, start + 1, end - 1).tag = tag;
    else {
      if (!this.#parseNumber(bytes, start, end)) this.tag = Tag.unparsed;
      this.bytes = bytes;
      this.start = start;
      this.end = end;
    }
    this.isOriginal = true;
    return this;
  }

  /** Takes the number that a cell is or, as the cell of a CSV may, spells. Returns false if it has no fast form. */
  readNumber(cell: Cell): boolean {
    if (cell.tag === Tag.number) return this.setNumber(cell.unscaled, cell.scale);
    return cell.tag === Tag.text && this.#parseNumber(cell.bytes, cell.start, cell.end);
  }

  setNull(): this {
    this.tag = Tag.null;
    this.isOriginal = false;
    return this;
  }

  setBoolean(isTrue: boolean): this {
    this.tag = Tag.boolean;
    this.unscaled = isTrue ? 1 : 0;
    this.isOriginal = false;
    return this;
  }

  /** Returns false if the number has no fast form. A sum or a product of safe integers is exact if it is itself safe. */
  setNumber(unscaled: number, scale: number): boolean {
    if (Math.abs(unscaled) > Number.MAX_SAFE_INTEGER || scale > MAX_FAST_SCALE) return false;
    this.tag = Tag.number;
    this.unscaled = unscaled;
    this.scale = scale;
    this.isOriginal = false;
    return true;
  }

  setText(bytes: Buffer, start: number, end: number): this {
    this.tag = Tag.text;
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    this.isOriginal = false;
    return this;
  }

  /** Makes the cell a text of some length, and returns the buffer to write it in, from offset 0. */
  allocateText(length: number): Buffer {
    if (this.#scratch.length < length) this.#scratch = Buffer.allocUnsafeSlow(length * 2);
    return this.setText(this.#scratch, 0, length).bytes;
  }

  set(value: Value): this {
    if (value === null) return this.setNull();
    if (typeof value === "boolean") return this.setBoolean(value);
    if (value instanceof ExactNumber && this.setNumber(Number(value.unscaled), value.scale)) return this;
    this.tag = Tag.boxed;
    this.#boxed = value;
    this.isOriginal = false;
    return this;
  }

  get isText(): boolean {
    return this.tag === Tag.text || this.tag === Tag.wideText;
  }

  get value(): Value {
    switch (this.tag) {
      case Tag.null:
        return null;
      case Tag.boolean:
        return this.unscaled === 1;
      case Tag.number:
        return new ExactNumber(BigInt(this.unscaled), this.scale);
      case Tag.text:
        return this.bytes.toString("latin1", this.start, this.end);
      case Tag.wideText:
        return this.bytes.toString("utf8", this.start, this.end);
      case Tag.unparsed:
        return parseValue(this.bytes.toString("utf8", this.start, this.end));
      default:
        return this.#boxed;
    }
  }

  /** SQL's three-valued logic: null is unknown. */
  get truth(): boolean | null {
    if (this.tag === Tag.boolean) return this.unscaled === 1;
    return this.tag === Tag.null ? null : toBoolean(this.value!);
  }

  /** Writes the value as JSON. A value that was only moved keeps its bytes. */
  write(out: ByteWriter): void {
    if (this.isText) {
      out.byte(Byte.quote);
      out.slice(this.bytes, this.start, this.end);
      out.byte(Byte.quote);
    } else if (this.isOriginal) out.slice(this.bytes, this.start, this.end);
    else if (this.tag === Tag.number) this.#writeNumber(out);
    else if (this.tag === Tag.boolean) out.text(this.unscaled === 1 ? "true" : "false");
    else out.text(toJson(this.value));
  }

  #writeNumber(out: ByteWriter): void {
    const { scale } = this;
    let rest = Math.abs(this.unscaled);
    let digits = scale + 1;
    while (digits < TENS.length && rest >= TENS[digits]!) digits++;
    if (this.unscaled < 0) out.byte(Byte.minus);
    const length = scale > 0 ? digits + 1 : digits;
    const bytes = out.reserve(length);
    out.length += length;
    for (let digit = 0, at = out.length; digit < digits; digit++) {
      if (digit === scale && scale > 0) bytes[--at] = POINT;
      const next = Math.floor(rest / 10);
      bytes[--at] = Byte.zero + (rest - next * 10);
      rest = next;
    }
  }

  #parseNumber(bytes: Buffer, start: number, end: number): boolean {
    const first = bytes[start] === Byte.minus ? start + 1 : start;
    if (first >= end || end - first > MAX_FAST_DIGITS) return false;
    let unscaled = 0;
    let scale = 0;
    for (let at = first; at < end; at++) {
      const digit = bytes[at]! - Byte.zero;
      if (digit >= 0 && digit <= 9) unscaled = unscaled * 10 + digit;
      else if (bytes[at] === POINT && scale === 0 && at + 1 < end) scale = end - at - 1;
      else return false;
    }
    return this.setNumber(first > start ? -unscaled : unscaled, scale);
  }
}

/** Returns the tag for the inside of a JSON string. */
function classifyString(bytes: Buffer, start: number, end: number): number {
  let bits = 0;
  for (let at = start; at < end; at++) {
    if (bytes[at] === Byte.backslash) return Tag.unparsed;
    bits |= bytes[at]!;
  }
  return bits < 0x80 ? Tag.text : Tag.wideText;
}
