import * as z from "zod";
import { RecordError } from "../base/errors.js";
import { type ConfigIssue, parsedOption } from "../base/options.js";
import { createKey, formatKey, type Key, splitKey } from "../model/key.js";

/** A name with a placeholder for each key column, such as `product:{id}`. `{{` and `}}` stand for braces. */
export interface KeyTemplate {
  /** The text before, between and after the placeholders, so there is one more text than there are columns. */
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

/** Returns the template for a store whose names are the keys themselves. */
export function createBareTemplate(column: string): KeyTemplate {
  return { texts: ["", ""], columns: [column] };
}

/** Checks that an option's template has each key column once, with a separator between columns. */
export function* checkTemplate(option: string, template: KeyTemplate, key: readonly string[]): Generator<ConfigIssue> {
  if (template.columns.toSorted().join("\0") !== key.toSorted().join("\0")) {
    const placeholders = key.map((column) => `{${column}}`).join(" and ");
    yield [option, `must have each key column once, and no other: ${placeholders}.`];
  } else if (template.texts.slice(1, -1).includes("")) {
    yield [option, 'must have some text, such as ":", between its columns.'];
  }
}

/** Converts between a table's keys and their names in a store. */
export class KeyCodec {
  /** The text that all names start with. */
  readonly prefix: string;
  readonly suffix: string;
  readonly #separators: readonly string[];
  /** The position in the key of each of the template's columns. */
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

  /** Returns a key's name, or an error if another key would have the same name. */
  readonly encodeKey = (key: Key): string | RecordError => {
    if (typeof key === "number") return this.prefix + key + this.suffix;
    const parts = splitKey(key);
    const middle = this.#positions
      .map((position, i) => this.encode(parts[position]!) + (this.#separators[i] ?? ""))
      .join("");
    if (this.#isUnambiguous(middle)) return this.prefix + middle + this.suffix;
    const problem = `The key ${formatKey(key)} holds a separator of the template, so it could name another key's row`;
    return new RecordError("invalid-key", `${problem}. Use a separator that no key holds.`);
  };

  /** Returns the key that has this name, if there is exactly one. */
  decodeKey(name: string): Key | undefined {
    const { prefix, suffix } = this;
    if (name.length < prefix.length + suffix.length || !name.startsWith(prefix) || !name.endsWith(suffix))
      return undefined;
    const middle = name.slice(prefix.length, name.length - suffix.length);
    const cuts = this.#findEarliestCuts(middle);
    if (cuts.includes(-1) || !this.#isUnambiguous(middle)) return undefined;
    const parts: string[] = [];
    for (const [i, position] of this.#positions.entries()) {
      parts[position] = middle.slice(i === 0 ? 0 : cuts[i - 1]! + this.#separators[i - 1]!.length, cuts[i]);
    }
    return createKey(parts);
  }

  #findEarliestCuts(text: string): number[] {
    let from = 0;
    return this.#separators.map((separator) => {
      const cut = text.indexOf(separator, from);
      from = cut + separator.length;
      return cut;
    });
  }

  /** Checks that the earliest and the latest possible match of each separator are at the same position. */
  #isUnambiguous(text: string): boolean {
    const earliest = this.#findEarliestCuts(text);
    let at = text.length;
    return this.#separators.toReversed().every((separator) => {
      at = text.lastIndexOf(separator, at - separator.length);
      return at === earliest.pop();
    });
  }
}
