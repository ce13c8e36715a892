// The paths that a scan looks for, as a tree in preorder. Node 0 is the whole value.
//
// A node is eight words: the number of the node after its subtree; its name's offset from the tree, or 0 for an array
// index; the name's length, or the index; a bit for the length (modulo 32) of each child's name; its parent; and, while
// its array is being read, the index of the next element. If it has many children, the last two are the offset and mask
// of a hash table of their numbers, so that a row of a thousand columns does not take a million comparisons.
import { BACKSLASH, byteAt, escapeAt, escapedUnit, escapeLength, sameBytes } from "./tokens";

/** The node of a value that no path leads into. */
export const NO_NODE = u32.MAX_VALUE;

let tree: usize = 0;

export function setTree(paths: usize): void {
  tree = paths;
}

export function subtreeEnd(node: u32): u32 {
  return load<u32>(tree + node * 32);
}

export function parentOf(node: u32): u32 {
  return load<u32>(tree + node * 32, 16);
}

export function rewindElements(node: u32): void {
  store<u32>(tree + node * 32, 0, 20);
}

export function nextElement(node: u32): u32 {
  const index = load<u32>(tree + node * 32, 20);
  store<u32>(tree + node * 32, index + 1, 20);
  for (let child = node + 1; child < subtreeEnd(node); child = subtreeEnd(child)) {
    if (load<u32>(tree + child * 32, 4) == 0 && load<u32>(tree + child * 32, 8) == index) return child;
  }
  return NO_NODE;
}

/** Returns the child with a name, or `NO_NODE`. `start` and `end` enclose the content of a valid string. */
export function findChild(node: u32, start: usize, end: usize): u32 {
  const isEscaped = escapeAt >= start;
  if (!isEscaped && ((load<u32>(tree + node * 32, 12) >> <u32>(end - start)) & 1) == 0) return NO_NODE;
  if (!isEscaped && load<u32>(tree + node * 32, 24) != 0) return findChildByHash(node, start, <u32>(end - start));
  for (let child = node + 1; child < subtreeEnd(node); child = subtreeEnd(child)) {
    const length = load<u32>(tree + child * 32, 8);
    if (!isEscaped && length != <u32>(end - start)) continue;
    const name = tree + load<u32>(tree + child * 32, 4);
    if (name == tree) continue;
    if (isEscaped ? decodesTo(start, end, name, name + length) : sameBytes(start, name, length)) return child;
  }
  return NO_NODE;
}

/** The hash is FNV-1a, as in path-tree.ts. An empty bucket holds 0, which is no node's child. */
function findChildByHash(node: u32, start: usize, length: u32): u32 {
  let hash: u32 = 0x811c9dc5;
  for (let at: u32 = 0; at < length; at++) hash = (hash ^ byteAt(start + at)) * 0x01000193;
  const buckets = tree + load<u32>(tree + node * 32, 24);
  for (; ; hash++) {
    const child = load<u32>(buckets + (hash & load<u32>(tree + node * 32, 28)) * 4);
    if (child == 0) break;
    const name = tree + load<u32>(tree + child * 32, 4);
    if (load<u32>(tree + child * 32, 8) == length && sameBytes(start, name, length)) return child;
  }
  return NO_NODE;
}

/** Returns whether a valid string's content, with its escapes decoded, is the UTF-8 text `name`. */
function decodesTo(at: usize, end: usize, name: usize, nameEnd: usize): bool {
  while (at < end && name < nameEnd) {
    if (byteAt(at) != BACKSLASH) {
      if (byteAt(at++) != byteAt(name++)) return false;
      continue;
    }
    const lead = byteAt(name++);
    const continuations: u32 = lead < 0x80 ? 0 : clz(~(lead << 24)) - 1;
    let point = continuations == 0 ? lead : lead & (0x3f >> continuations);
    for (let i: u32 = 0; i < continuations; i++) point = (point << 6) | (byteAt(name++) & 0x3f);
    if (point > 0xffff) {
      if (escapedUnit(at) != <i32>(0xd7c0 + (point >> 10)) || byteAt(at + 6) != BACKSLASH) return false;
      at += 6;
      point = 0xdc00 + (point & 0x3ff);
    }
    if (escapedUnit(at) != <i32>point) return false;
    at += escapeLength(at);
  }
  return at == end && name == nameEnd;
}
