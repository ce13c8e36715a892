import * as z from "zod";
import { RecordError } from "../base/errors.js";
import { type ConfigIssue, parsedOption } from "../base/options.js";
import { createKey, formatKey, type Key, splitKey } from "../model/key.js";

/** A name with a place for each key column, such as `product:{id}`. `{{` and `}}` stand for braces. */
export interface KeyTemplate {
  /** One more than there are columns: the text before, between and after them. */
  readonly texts: readonly string[];
  readonly columns: readonly string[];
}

export const templateOption = parsedOption(
  z.string(),
  "a template such as product:{id}, with {{ and }} for braces",
  parseTemplate,
);

export function parseTemplate(text: string): KeyTemplate | undefined {
  const texts = [""];
  const columns: string[] = [];
  for (const [token, column] of text.matchAll(/\{\{|\}\}|\{([^{}]+)\}|[{}]|[^{}]+/g)) {
    if (token === "{" || token === "}") return undefined;
    if (column === undefined) texts[texts.length - 1] += token === "{{" || token === "}}" ? token[0]! : token;
    else {
      columns.push(column);
      texts.push("");
    }
  }
  return { texts, columns };
}

/** The template of a store whose names are the keys themselves. */
export function createBareTemplate(column: string): KeyTemplate {
  return { texts: ["", ""], columns: [column] };
}

/** For the template in an option of a table with these key columns. */
export function* checkTemplate(
  option: string,
  { texts, columns }: KeyTemplate,
  key: readonly string[],
): Generator<ConfigIssue> {
  if (columns.toSorted().join("\0") !== key.toSorted().join("\0"))
    yield [
      option,
      `must have each key column once, and no other: ${key.map((column) => `{${column}}`).join(" and ")}.`,
    ];
  else if (texts.slice(1, -1).includes("")) yield [option, 'must have some text, such as ":", between its columns.'];
}

/** Between a table's keys and their names in a store. */
export class KeyCodec {
  /** What all names start with. */
  readonly prefix: string;
  readonly suffix: string;
  readonly #separators: readonly string[];
  /** For each of the template's columns, its position in the key. */
  readonly #positions: readonly number[];

  constructor(
    { texts, columns }: KeyTemplate,
    key: readonly string[],
    private readonly encode: (part: string) => string = (part) => part,
  ) {
    this.prefix = texts[0]!;
    this.suffix = texts.at(-1)!;
    this.#separators = texts.slice(1, -1);
    this.#positions = columns.map((column) => key.indexOf(column));
  }

  /** A key's name, or a fault if another key has the same name. */
  readonly encodeKey = (key: Key): string | RecordError => {
    if (typeof key === "number") return this.prefix + key + this.suffix;
    const parts = splitKey(key);
    const middle = this.#positions
      .map((position, i) => this.encode(parts[position]!) + (this.#separators[i] ?? ""))
      .join("");
    if (this.#hasOneReading(middle)) return this.prefix + middle + this.suffix;
    const problem = `The key ${formatKey(key)} holds a separator of the template, so it could name another key's row`;
    return new RecordError("invalid-key", `${problem}. Use a separator that no key holds.`);
  };

  /** The key that has this name, if there is exactly one. */
  decodeKey(name: string): Key | undefined {
    const { prefix, suffix } = this;
    if (name.length < prefix.length + suffix.length || !name.startsWith(prefix) || !name.endsWith(suffix))
      return undefined;
    const middle = name.slice(prefix.length, name.length - suffix.length);
    const cuts = this.#earliestCuts(middle);
    if (cuts.includes(-1) || !this.#hasOneReading(middle)) return undefined;
    const parts: string[] = [];
    for (const [i, position] of this.#positions.entries()) {
      parts[position] = middle.slice(i === 0 ? 0 : cuts[i - 1]! + this.#separators[i - 1]!.length, cuts[i]);
    }
    return createKey(parts);
  }

  #earliestCuts(text: string): number[] {
    let from = 0;
    return this.#separators.map((separator) => {
      const cut = text.indexOf(separator, from);
      from = cut + separator.length;
      return cut;
    });
  }

  /** Whether cutting at each separator as early as possible, and as late as possible, cuts in the same places. */
  #hasOneReading(text: string): boolean {
    const earliest = this.#earliestCuts(text);
    let at = text.length;
    return this.#separators.toReversed().every((separator) => {
      at = text.lastIndexOf(separator, at - separator.length);
      return at === earliest.pop();
    });
  }
}
