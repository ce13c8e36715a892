import { Byte } from "./bytes.js";

/** A node's start, its end, and the number of the node after all that is inside it. */
const WORDS = 3;

/**
 * Where each value and each name lies in a text that is known to be JSON. Nodes are numbered in the order of the
 * text, from 0 for the whole. They take 12 bytes each, off the heap, and nothing here recurses, so any text is safe.
 */
export class JsonOutline {
  count = 0;
  #words: Uint32Array;

  constructor(private readonly text: string) {
    this.#words = new Uint32Array(WORDS * Math.min(text.length, 64));
    // While a container is open, its last word is the one around it.
    let open = 0;
    for (let at = 0; at < text.length; ) {
      const code = text.charCodeAt(at);
      if (code === Byte.closeObject || code === Byte.closeArray) {
        const outer = this.#words[open * WORDS + 2]!;
        this.#set(open, this.#words[open * WORDS]!, ++at, this.count);
        open = outer;
      } else if (code === Byte.openObject || code === Byte.openArray) {
        this.#set(this.count, at++, 0, open);
        open = this.count++;
      } else if (isSeparator(code)) at++;
      else {
        const end = scalarEnd(text, at);
        this.#set(this.count++, at, end, this.count);
        at = end;
      }
    }
  }

  kindOf(node: number): "object" | "array" | "scalar" {
    const code = this.text.charCodeAt(this.#words[node * WORDS]!);
    return code === Byte.openObject ? "object" : code === Byte.openArray ? "array" : "scalar";
  }

  textOf(node: number): string {
    return this.text.slice(this.#words[node * WORDS], this.#words[node * WORDS + 1]);
  }

  /** The node that follows it and all that is inside it. */
  after(node: number): number {
    return this.#words[node * WORDS + 2]!;
  }

  /** Of an array. */
  *elementsOf(node: number): Generator<number> {
    for (let element = node + 1; element < this.after(node); element = this.after(element)) yield element;
  }

  /** Of an object: each name, decoded, and its value. The name as it is written is the node before that. */
  *membersOf(node: number): Generator<[name: string, value: number]> {
    for (let name = node + 1; name < this.after(node); name = this.after(name + 1)) {
      const json = this.textOf(name);
      yield [json.includes("\\") ? JSON.parse(json) : json.slice(1, -1), name + 1];
    }
  }

  #set(node: number, start: number, end: number, next: number): void {
    if (node * WORDS === this.#words.length) {
      const words = new Uint32Array(this.#words.length * 2);
      words.set(this.#words);
      this.#words = words;
    }
    this.#words[node * WORDS] = start;
    this.#words[node * WORDS + 1] = end;
    this.#words[node * WORDS + 2] = next;
  }
}

/** A valid object's members, as JSON. Of a repeated name, the last. */
export function splitMembers(json: string): Map<string, string> {
  const outline = new JsonOutline(json);
  return new Map(Array.from(outline.membersOf(0), ([name, value]) => [name, outline.textOf(value)]));
}

function isSeparator(code: number): boolean {
  return code <= Byte.space || code === Byte.comma || code === Byte.colon;
}

function scalarEnd(text: string, start: number): number {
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
