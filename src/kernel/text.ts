// Cuts JSON text into spans, and removes its white space.
import type { Spans } from "../base/bytes.js";
import { scratchFor, scratchWith, TEXT } from "./scratch.js";

export interface Lines {
  /** The lines that are not blank, without their line ends. */
  readonly spans: Spans;
  /** Each line's number, from 0, followed by the total number of lines. */
  readonly numbers: Uint32Array;
}

/** Splits text into lines. `bytes` must end with a line end. */
export function splitLines(bytes: Uint8Array): Lines {
  const maxLines = Math.ceil(bytes.length / 2);
  const kernel = scratchWith(bytes);
  const spans = kernel.allocate(maxLines * 8);
  const numbers = kernel.allocate((maxLines + 1) * 4);
  const count = kernel.call.splitLines(TEXT, bytes.length, spans, numbers);
  return { spans: kernel.takeWords(spans, count * 2), numbers: kernel.takeWords(numbers, count + 1) };
}

export interface Elements {
  readonly spans: Spans;
  /** Value `i` has the elements from `firsts[i]` up to `firsts[i + 1]`. */
  readonly firsts: Uint32Array;
}

/** Returns the elements of valid JSON values. An empty span, or a value that is not an array, has none. */
export function splitArrays(bytes: Uint8Array, values: Spans): Elements {
  const count = values.length / 2;
  let valueBytes = 0;
  for (let i = 0; i < values.length; i += 2) valueBytes += values[i + 1]! - values[i]!;
  const kernel = scratchWith(bytes);
  const arrays = kernel.putWords(values);
  const firsts = kernel.allocate((count + 1) * 4);
  const stack = kernel.allocate(bytes.length);
  const spans = kernel.allocate(Math.ceil(valueBytes / 2) * 8);
  const total = kernel.call.splitArrays(TEXT, arrays, count, firsts, spans, stack);
  return { spans: kernel.takeWords(spans, total * 2), firsts: kernel.takeWords(firsts, count + 1) };
}

/** Returns the elements of an unvalidated text, or undefined unless it is one valid array. */
export function splitList(bytes: Uint8Array): Spans | undefined {
  const kernel = scratchWith(bytes);
  const stack = kernel.allocate(bytes.length);
  const spans = kernel.allocate(Math.ceil(bytes.length / 2) * 8);
  const count = kernel.call.splitList(TEXT, bytes.length, spans, stack);
  return count < 0 ? undefined : kernel.takeWords(spans, count * 2);
}

/** Returns a copy of the text with no white space between the tokens of the given values, which must be valid. */
export function compact(bytes: Uint8Array, values: Spans): { bytes: Buffer; spans: Spans } {
  const kernel = scratchFor(bytes);
  const spans = kernel.putWords(values);
  kernel.call.compact(TEXT, spans, values.length / 2);
  return { bytes: kernel.takeBytes(TEXT, bytes.length), spans: kernel.takeWords(spans, values.length) };
}
