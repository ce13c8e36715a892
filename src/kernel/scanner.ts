import type { Spans } from "../base/bytes.js";
import type { PlainPath } from "../base/path.js";
import { borrowWords } from "../base/pool.js";
import { buildPathTree } from "./path-tree.js";
import { scratchWith, TEXT } from "./scratch.js";

/** The flags that a scan sets for a value. assembly/tokens.ts has the same numbers. */
export const Flag = { badSyntax: 1, badUtf8: 2, tooDeep: 4, spaced: 8, multiline: 16, notObject: 32 } as const;
export const FAULT_FLAGS = Flag.badSyntax | Flag.badUtf8 | Flag.tooDeep;

/** The words of a record on a tape: its flags, the offset of its error, and the span of the whole value. */
export const FLAGS = 0;
export const FAULT_AT = 1;
export const WHOLE = 2;

/** The depth limit for text that has already been validated. */
export const ANY_DEPTH = 2 ** 31 - 1;

/** A record of `stride` words for each value scanned. The cells of an invalid value are all empty. */
export interface Tape {
  readonly words: Uint32Array;
  readonly stride: number;
  /** The union of the records' flags. */
  readonly flags: number;
}

/** Validates JSON and UTF-8 exactly as `JSON.parse` and `TextDecoder` do, and finds the values at some paths. */
export class Scanner {
  /** For each path, the position of its cell in a record. A cell is a span, which is empty for an absent value. */
  readonly cells: readonly number[];
  readonly #stride: number;
  readonly #tree: Buffer;

  constructor(paths: readonly PlainPath[]) {
    const { bytes, nodeCount, nodes } = buildPathTree(paths);
    this.cells = nodes.map((node) => WHOLE + node * 2);
    this.#stride = WHOLE + nodeCount * 2;
    this.#tree = bytes;
  }

  /** Scans the spans of `bytes`. Each should hold one JSON value, with or without white space around it. */
  scan(bytes: Uint8Array, spans: Spans, maxDepth: number): Tape {
    const count = spans.length / 2;
    const stride = this.#stride;
    const kernel = scratchWith(bytes);
    const tree = kernel.putBytes(this.#tree);
    const values = kernel.putWords(spans);
    const tape = kernel.allocate(count * stride * 4);
    const stack = kernel.allocate(Math.min(maxDepth, bytes.length) + 1);
    kernel.words.fill(0, tape / 4, tape / 4 + count * stride);
    const flags = kernel.call.scan(TEXT, values, count, tree, tape, stack, Math.min(maxDepth, ANY_DEPTH));
    return { words: kernel.takeWords(tape, count * stride), stride, flags };
  }
}

/** Returns one cell of every record. */
export function spansAt({ words, stride }: Tape, cell: number): Spans {
  const spans = borrowWords((words.length / stride) * 2);
  for (let i = 0, at = cell; i < spans.length; i += 2, at += stride) {
    spans[i] = words[at]!;
    spans[i + 1] = words[at + 1]!;
  }
  return spans;
}
