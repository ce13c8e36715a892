import { Byte } from "./bytes.js";

/** Each node takes three words: its start, its end, and the number of the first node after its descendants. */
const WORDS_PER_NODE = 3;

/**
 * An index of the values and member names in valid JSON text. Nodes are numbered in text order, with 0 for the root.
 * Each takes 12 bytes off the heap, and nothing here recurses, so text of any size or depth is safe.
 */
export class JsonOutline {
  count = 0;
  #words: Uint32Array;

  constructor(private readonly text: string) {
    this.#words = new Uint32Array(WORDS_PER_NODE * Math.min(text.length, 64));
    // While a container is open, its third word holds the number of its parent.
    let open = 0;
    for (let at = 0; at < text.length; ) {
      const code = text.charCodeAt(at);
      if (code === Byte.closeObject || code === Byte.closeArray) {
        const outer = this.#words[open * WORDS_PER_NODE + 2]!;
        this.#set(open, this.#words[open * WORDS_PER_NODE]!, ++at, this.count);
        open = outer;
      } else if (code === Byte.openObject || code === Byte.openArray) {
        this.#set(this.count, at++, 0, open);
        open = this.count++;
      } else if (isSeparator(code)) at++;
      else {
        const end = findScalarEnd(text, at);
        this.#set(this.count++, at, end, this.count);
        at = end;
      }
    }
  }

  kindOf(node: number): "object" | "array" | "scalar" {
    const code = this.text.charCodeAt(this.#words[node * WORDS_PER_NODE]!);
    return code === Byte.openObject ? "object" : code === Byte.openArray ? "array" : "scalar";
  }

  textOf(node: number): string {
    return this.text.slice(this.#words[node * WORDS_PER_NODE], this.#words[node * WORDS_PER_NODE + 1]);
  }

  /** Returns the first node after a node and all its descendants. */
  after(node: number): number {
    return this.#words[node * WORDS_PER_NODE + 2]!;
  }

  /** Yields the elements of an array node. */
  *elementsOf(node: number): Generator<number> {
    for (let element = node + 1; element < this.after(node); element = this.after(element)) yield element;
  }

  /** Yields an object node's decoded names with their value nodes. A name's own node is `value - 1`. */
  *membersOf(node: number): Generator<[name: string, value: number]> {
    for (let name = node + 1; name < this.after(node); name = this.after(name + 1)) {
      const json = this.textOf(name);
      yield [json.includes("\\") ? JSON.parse(json) : json.slice(1, -1), name + 1];
    }
  }

  #set(node: number, start: number, end: number, next: number): void {
    if (node * WORDS_PER_NODE === this.#words.length) {
      const words = new Uint32Array(this.#words.length * 2);
      words.set(this.#words);
      this.#words = words;
    }
    this.#words[node * WORDS_PER_NODE] = start;
    this.#words[node * WORDS_PER_NODE + 1] = end;
    this.#words[node * WORDS_PER_NODE + 2] = next;
  }
}

/** Returns the members of a valid object, each as JSON text. If a name is repeated, the last value wins. */
export function splitMembers(json: string): Map<string, string> {
  const outline = new JsonOutline(json);
  return new Map(Array.from(outline.membersOf(0), ([name, value]) => [name, outline.textOf(value)]));
}

function isSeparator(code: number): boolean {
  return code <= Byte.space || code === Byte.comma || code === Byte.colon;
}

function findScalarEnd(text: string, start: number): number {
  let at = start + 1;
  if (text.charCodeAt(start) === Byte.quote) {
    for (let code = text.charCodeAt(at); code !== Byte.quote; code = text.charCodeAt(at))
      at += code === Byte.backslash ? 2 : 1;
    return at + 1;
  }
  for (; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (isSeparator(code) || code === Byte.closeObject || code === Byte.closeArray) break;
  }
  return at;
}
