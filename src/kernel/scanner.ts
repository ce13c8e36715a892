import type { Spans } from "../core/bytes.js";
import type { PlainPath } from "../core/path.js";
import { borrowWords } from "../core/pool.js";
import { scratchWith, TEXT } from "./scratch.js";

/** What a scan notes about a value. assembly/tokens.ts sets these. */
export const Flag = { badSyntax: 1, badUtf8: 2, tooDeep: 4, spaced: 8, multiline: 16, notObject: 32 } as const;
export const FAULT_FLAGS = Flag.badSyntax | Flag.badUtf8 | Flag.tooDeep;

/** The words of a record on a tape: its flags, the offset of its fault, and the span of the whole value. */
export const FLAGS = 0;
export const FAULT_AT = 1;
export const WHOLE = 2;

/** For text that has been checked before. */
export const ANY_DEPTH = 2 ** 31 - 1;

/** A record of `stride` words for each value scanned. The cells of a value with a fault are all empty. */
export interface Tape {
  readonly words: Uint32Array;
  readonly stride: number;
  /** The union of the records' flags. */
  readonly flags: number;
}

interface PathNode {
  readonly segment: string | number;
  readonly children: PathNode[];
  /** Which of the scanner's paths end here. */
  readonly paths: number[];
}

const NODE_WORDS = 8;
const PARENT = 4;

/** Validates JSON and UTF-8, exactly as strictly as `JSON.parse` and `TextDecoder`, and finds the values at some paths. */
export class Scanner {
  /** For each path, where in a record its cell is: two words, a span that is empty if the value is absent. */
  readonly cells: readonly number[];
  readonly #stride: number;
  /** The tree that assembly/paths.ts describes, followed by its names. */
  readonly #tree: Buffer;

  constructor(paths: readonly PlainPath[]) {
    const nodes = inPreorder(treeOf(paths));
    const cells: number[] = [];
    const words = new Uint32Array(nodes.length * NODE_WORDS);
    const names: Buffer[] = [];
    let nameOffset = words.byteLength;
    for (const [i, node] of nodes.entries()) {
      for (const path of node.paths) cells[path] = WHOLE + i * 2;
      const name = typeof node.segment === "string" ? Buffer.from(node.segment) : undefined;
      const lengths = node.children.reduce((bits, { segment }) => bits | (1 << Buffer.byteLength(String(segment))), 0);
      words.set(
        [i + inPreorder(node).length, name ? nameOffset : 0, name?.length ?? Number(node.segment), lengths],
        i * NODE_WORDS,
      );
      for (const child of node.children) words[nodes.indexOf(child, i) * NODE_WORDS + PARENT] = i;
      if (name === undefined) continue;
      names.push(name);
      nameOffset += name.length;
    }
    this.cells = cells;
    this.#stride = WHOLE + nodes.length * 2;
    this.#tree = Buffer.concat([new Uint8Array(words.buffer), ...names]);
  }

  /** Each span of `bytes` should hold one JSON value, with or without white space around it. */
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

/** One cell of every record. */
export function spansAt({ words, stride }: Tape, cell: number): Spans {
  const spans = borrowWords((words.length / stride) * 2);
  for (let i = 0, at = cell; i < spans.length; i += 2, at += stride) {
    spans[i] = words[at]!;
    spans[i + 1] = words[at + 1]!;
  }
  return spans;
}

function treeOf(paths: readonly PlainPath[]): PathNode {
  const root: PathNode = { segment: 0, children: [], paths: [] };
  for (const [i, path] of paths.entries()) {
    let node = root;
    for (const segment of path) {
      if (!node.children.some((child) => child.segment === segment))
        node.children.push({ segment, children: [], paths: [] });
      node = node.children.find((child) => child.segment === segment)!;
    }
    node.paths.push(i);
  }
  return root;
}

function inPreorder(node: PathNode): PathNode[] {
  return [node, ...node.children.flatMap(inPreorder)];
}
