// The fast path from CSV to JSON and back. In the `shapes` benchmark the general code takes five times as long.
import type { ByteWriter } from "../base/bytes.js";
import type { Kernel } from "./kernel.js";
import { scratchWith, TEXT } from "./scratch.js";

export interface CsvReadParams {
  readonly delimiter: number;
  /** The quote character, or -1 if cells are never quoted. */
  readonly quote: number;
  readonly maxBytes: number;
  /** `{"name":` or `,"name":` for each column. */
  readonly prefixes: PackedTexts;
}

/** Text `i` lies between `bounds[i]` and `bounds[i + 1]`. */
export interface PackedTexts {
  readonly bytes: Buffer;
  readonly bounds: Uint32Array;
}

/** Writes fast-path records as JSON, reports each one's span and end in `out`, and returns where it stopped. */
export function readFastPathCsv(
  bytes: Buffer,
  start: number,
  { delimiter, quote, maxBytes, prefixes }: CsvReadParams,
  out: ByteWriter,
  onRecord: (start: number, end: number, jsonEnd: number) => void,
): number {
  const kernel = scratchWith(bytes);
  const width = prefixes.bounds.length - 1;
  const leftBytes = bytes.length - start;
  const text = kernel.putBytes(prefixes.bytes);
  const bounds = kernel.putWords(prefixes.bounds.map((offset) => text + offset));
  const size = Math.min(leftBytes * 4, leftBytes + 2 ** 22) + prefixes.bytes.length + width * 4 + 1;
  const [json, list] = [kernel.allocate(size), kernel.allocate(Math.ceil(leftBytes / 2) * 12)];
  const [from, to] = [TEXT + start, TEXT + bytes.length];
  kernel.bytes[to] = 0;
  const count = kernel.call.readCsv(from, to, delimiter, quote, maxBytes, bounds, width, json, json + size, list);
  const { words } = kernel;
  const shift = out.length - json;
  let next = start;
  for (let at = list / 4; at < list / 4 + count * 3; at += 3) {
    onRecord(next, words[at]! - TEXT, words[at + 2]! + shift);
    next = words[at + 1]! - TEXT;
  }
  if (count > 0) out.copy(kernel.bytes.subarray(json, words[list / 4 + count * 3 - 1]));
  return next;
}

/** A line of JSON with holes in place of its values. It has a column for each hole, and one more text than holes. */
export interface LineTemplate extends PackedTexts {
  readonly columns: readonly number[];
}

export interface CsvWriteParams {
  readonly templates: Iterable<LineTemplate>;
  readonly width: number;
  readonly delimiter: number;
  readonly lineEnd: string;
  /** By byte value, 1 if a string that starts with that byte must leave the fast path. */
  readonly unsafeStarts: Uint8Array;
}

/** Writes a CSV row for each fast-path line from `start` on, and returns where it stopped. */
export function writeFastPathCsv(lines: Buffer, start: number, params: CsvWriteParams, out: ByteWriter): number {
  const { width, delimiter, lineEnd } = params;
  const kernel = scratchWith(lines);
  const addresses = Array.from(params.templates, (template) => putTemplate(kernel, template));
  const templates = kernel.putWords(Uint32Array.of(...addresses, 0));
  const [cells, unsafe] = [kernel.allocate(width * 8), kernel.putBytes(params.unsafeStarts)];
  const size = (lines.length - start) * 2 + width * 3 + 2;
  const [stack, rows] = [kernel.allocate(lines.length), kernel.allocate(16 + size) + 16];
  const ending = lineEnd.charCodeAt(0) | (lineEnd.length > 1 ? lineEnd.charCodeAt(1) << 8 : 0);
  const [from, to, rowsEnd] = [TEXT + start, TEXT + lines.length, rows + size];
  const stop = kernel.call.writeCsv(from, to, templates, cells, width, delimiter, ending, unsafe, stack, rows, rowsEnd);
  out.copy(kernel.bytes.subarray(rows, rows + kernel.words[rows / 4 - 1]!));
  return stop - TEXT;
}

function putTemplate(kernel: Kernel, { bytes, bounds, columns }: LineTemplate): number {
  const text = kernel.putBytes(bytes);
  const pieces = kernel.allocate((columns.length + 1) * 12);
  for (let i = 0, at = pieces / 4; i <= columns.length; i++) {
    kernel.words[at++] = text + bounds[i]!;
    kernel.words[at++] = bounds[i + 1]! - bounds[i]!;
    kernel.words[at++] = columns[i] ?? -1;
  }
  return pieces;
}

export function packTexts(pieces: readonly Buffer[]): PackedTexts {
  const bounds = new Uint32Array(pieces.length + 1);
  for (const [i, piece] of pieces.entries()) bounds[i + 1] = bounds[i]! + piece.length;
  return { bytes: Buffer.concat(pieces), bounds };
}
