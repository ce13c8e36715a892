// Bytes, and the spans that point into them.
import { borrow, giveBack } from "./pool.js";

/** Pairs of offsets: item `i` runs from `spans[2 * i]` up to `spans[2 * i + 1]`. */
export type Spans = Uint32Array;

/**
 * Bytes stored in a string, one per character. This is the cheapest owned copy that Node offers: it has a sixth of a
 * Buffer's overhead, can be a Map key, and is written out again without encoding.
 */
export type ByteString = string & { readonly brand: "bytes" };

const MAX_SHORT_TEXT = 24;
const NON_ASCII = /[^\0-\x7f]/;

/** Returns a copy, which does not keep `bytes` alive. */
export function byteStringAt(bytes: Buffer, start: number, end: number): ByteString {
  return bytes.toString("latin1", start, end) as ByteString;
}

export function encodeText(text: string): ByteString {
  return (NON_ASCII.test(text) ? Buffer.from(text).toString("latin1") : text) as ByteString;
}

export function decodeText(bytes: ByteString): string {
  return NON_ASCII.test(bytes) ? Buffer.from(bytes, "latin1").toString() : bytes;
}

export const NO_BYTES: Buffer = Buffer.alloc(0);

export const Byte = {
  tab: 0x09,
  lf: 0x0a,
  cr: 0x0d,
  space: 0x20,
  quote: 0x22,
  comma: 0x2c,
  minus: 0x2d,
  zero: 0x30,
  nine: 0x39,
  colon: 0x3a,
  openArray: 0x5b,
  backslash: 0x5c,
  closeArray: 0x5d,
  /** The first letter of `null`, and of no other JSON value. */
  null: 0x6e,
  openObject: 0x7b,
  closeObject: 0x7d,
} as const;

/** Whether a byte is JSON white space. */
export function isSpace(byte: number | undefined): boolean {
  return byte === Byte.space || byte === Byte.lf || byte === Byte.cr || byte === Byte.tab;
}

export function isLineEnd(byte: number | undefined): boolean {
  return byte === Byte.lf || byte === Byte.cr;
}

/** A pooled buffer that grows as it is written. A view of it is valid only until the next write. */
export class ByteWriter {
  bytes: Buffer;
  length = 0;

  constructor(capacity = 256) {
    this.bytes = borrow(capacity);
  }

  /** Makes room for `extra` bytes after `length`, and returns the buffer to write them in. */
  reserve(extra: number): Buffer {
    if (this.length + extra > this.bytes.length) {
      const larger = borrow(Math.max(this.length + extra, this.bytes.length * 2));
      this.bytes.copy(larger, 0, 0, this.length);
      giveBack(this.bytes);
      this.bytes = larger;
    }
    return this.bytes;
  }

  byte(byte: number): void {
    this.reserve(1)[this.length++] = byte;
  }

  text(text: string): void {
    const out = this.reserve(text.length * 3);
    let at = 0;
    // Most keys are short ASCII, for which the call into Node would take longer than this loop.
    while (at < text.length && text.length <= MAX_SHORT_TEXT && text.charCodeAt(at) < 0x80)
      out[this.length + at] = text.charCodeAt(at++);
    this.length += at === text.length ? at : out.write(text, this.length);
  }

  byteString(text: ByteString): void {
    this.length += this.reserve(text.length).write(text, this.length, "latin1");
  }

  copy(source: Uint8Array): void {
    this.reserve(source.length).set(source, this.length);
    this.length += source.length;
  }

  /** Appends a range that is so short that creating a view for `copy` would cost more than copying it here. */
  slice(source: Uint8Array, start: number, end: number): void {
    const out = this.reserve(end - start);
    let { length } = this;
    for (let at = start; at < end; at++) out[length++] = source[at]!;
    this.length = length;
  }

  written(): Buffer {
    return this.bytes.subarray(0, this.length);
  }
}

let sequence = new Uint32Array(0);

/** Returns the numbers from 0 up to `length`. Callers share the array, and must not write to it. */
export function upTo(length: number): Uint32Array {
  if (sequence.length < length) sequence = new Uint32Array(length * 2).map((_, i) => i);
  return sequence.subarray(0, length);
}
