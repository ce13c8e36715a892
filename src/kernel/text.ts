// Cutting JSON text into spans, and dropping its white space.
import type { Spans } from "../base/bytes.js";
import { scratchFor, scratchWith, TEXT } from "./scratch.js";

export interface Lines {
  /** The lines that are not blank, without their line ends. */
  readonly spans: Spans;
  /** The number of each, from 0, and after them the number of lines in all. */
  readonly numbers: Uint32Array;
}

/** `bytes` must end with a line end. */
export function splitLines(bytes: Uint8Array): Lines {
  const most = Math.ceil(bytes.length / 2);
  const kernel = scratchWith(bytes);
  const spans = kernel.allocate(most * 8);
  const numbers = kernel.allocate((most + 1) * 4);
  const count = kernel.call.splitLines(TEXT, bytes.length, spans, numbers);
  return { spans: kernel.takeWords(spans, count * 2), numbers: kernel.takeWords(numbers, count + 1) };
}

export interface Elements {
  readonly spans: Spans;
  /** Value `i` has the elements from `firsts[i]` up to `firsts[i + 1]`. */
  readonly firsts: Uint32Array;
}

/** The elements of valid values. An empty span, or a value that is no array, has none. */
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

/** The elements of a text from outside, or undefined unless it is one valid array. */
export function splitList(bytes: Uint8Array): Spans | undefined {
  const kernel = scratchWith(bytes);
  const stack = kernel.allocate(bytes.length);
  const spans = kernel.allocate(Math.ceil(bytes.length / 2) * 8);
  const count = kernel.call.splitList(TEXT, bytes.length, spans, stack);
  return count < 0 ? undefined : kernel.takeWords(spans, count * 2);
}

/** A copy of the text in which the given values, which must be valid, have no white space between their tokens. */
export function compact(bytes: Uint8Array, values: Spans): { bytes: Buffer; spans: Spans } {
  const kernel = scratchFor(bytes);
  const spans = kernel.putWords(values);
  kernel.call.compact(TEXT, spans, values.length / 2);
  return { bytes: kernel.takeBytes(TEXT, bytes.length), spans: kernel.takeWords(spans, values.length) };
}
