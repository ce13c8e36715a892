// Builds the tree of the paths that a scan looks for, in the layout that assembly/paths.ts describes.
import type { PlainPath } from "../base/path.js";

export interface PathTree {
  /** The nodes, followed by their hash tables and names. */
  readonly bytes: Buffer;
  readonly nodeCount: number;
  /** For each path, the node at which it ends. */
  readonly nodes: readonly number[];
}

interface PathNode {
  readonly segment: string | number;
  readonly children: Map<string | number, PathNode>;
  /** The node's number in preorder, and the number of the node after its subtree. */
  number: number;
  end: number;
}

const Word = { end: 0, name: 1, length: 2, lengths: 3, parent: 4, buckets: 6, mask: 7, count: 8 } as const;
/** Up to this many children, a linear search is faster than a hash table. */
const FEW_CHILDREN = 8;

export function buildPathTree(paths: readonly PlainPath[]): PathTree {
  const root = createNode(0);
  const ends = paths.map((path) => path.reduce(ensureChild, root));
  const all = numberInPreorder(root, []);
  const words = new Uint32Array(all.length * Word.count);
  const pieces: Uint8Array[] = [new Uint8Array(words.buffer)];
  let sizeBytes = words.byteLength;
  const append = (piece: Uint8Array): number => {
    pieces.push(piece);
    sizeBytes += piece.length;
    return sizeBytes - piece.length;
  };
  for (const { segment, children, number, end } of all) {
    const own = words.subarray(number * Word.count);
    own[Word.end] = end;
    own[Word.length] = typeof segment === "string" ? Buffer.byteLength(segment) : segment;
    if (typeof segment === "string") own[Word.name] = append(Buffer.from(segment));
    for (const child of children.values()) {
      own[Word.lengths]! |= 1 << Buffer.byteLength(String(child.segment));
      words[child.number * Word.count + Word.parent] = number;
    }
    if (children.size <= FEW_CHILDREN) continue;
    const buckets = buildBuckets([...children.values()]);
    own[Word.buckets] = append(new Uint8Array(buckets.buffer));
    own[Word.mask] = buckets.length - 1;
  }
  return { bytes: Buffer.concat(pieces), nodeCount: all.length, nodes: ends.map(({ number }) => number) };
}

function createNode(segment: string | number): PathNode {
  return { segment, children: new Map(), number: 0, end: 0 };
}

function ensureChild({ children }: PathNode, segment: string | number): PathNode {
  if (!children.has(segment)) children.set(segment, createNode(segment));
  return children.get(segment)!;
}

function numberInPreorder(node: PathNode, all: PathNode[]): PathNode[] {
  node.number = all.push(node) - 1;
  for (const child of node.children.values()) numberInPreorder(child, all);
  node.end = all.length;
  return all;
}

/** Returns a hash table of the children's numbers that is at most half full. */
function buildBuckets(children: readonly PathNode[]): Uint32Array {
  const buckets = new Uint32Array(2 ** Math.ceil(Math.log2(children.length * 2)));
  const mask = buckets.length - 1;
  for (const { segment, number } of children) {
    if (typeof segment !== "string") continue;
    let hash = Buffer.from(segment).reduce((sum, byte) => Math.imul(sum ^ byte, 0x01000193), 0x811c9dc5);
    while (buckets[hash & mask] !== 0) hash++;
    buckets[hash & mask] = number;
  }
  return buckets;
}
