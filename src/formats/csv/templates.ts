import { Byte } from "../../base/bytes.js";
import { type LineTemplate, packTexts } from "../../kernel/csv.js";

const MOST_TEMPLATES = 6;
const MOST_TEXT_BYTES = 2 ** 14;

/** The latest lines, less their values. Another that differs from one only in its values has the same columns. */
export class CsvTemplates {
  readonly #byText = new Map<string, LineTemplate>();
  #version = 0;

  /** Oldest first. `version` is that of the columns, and all that was learnt under another is forgotten. */
  at(version: number): Iterable<LineTemplate> {
    if (version !== this.#version) this.#byText.clear();
    this.#version = version;
    return this.#byText.values();
  }

  /** `spans` are those of each column's value in the line from `start` to `end`. */
  learn(bytes: Buffer, start: number, end: number, spans: readonly number[], version: number): void {
    const startOf = (column: number): number => spans[column * 2]!;
    const columns = Array.from({ length: spans.length / 2 }, (_, column) => column)
      .filter((column) => startOf(column) !== spans[column * 2 + 1])
      .sort((a, b) => startOf(a) - startOf(b));
    // An object's members may have columns too.
    if (columns.some((column) => bytes[startOf(column)] === Byte.openObject)) return;
    const cuts = [start, ...columns.flatMap((column) => spans.slice(column * 2, column * 2 + 2)), end];
    const texts = packTexts(
      Array.from({ length: cuts.length / 2 }, (_, i) => bytes.subarray(cuts[i * 2], cuts[i * 2 + 1])),
    );
    if (texts.bytes.length > MOST_TEXT_BYTES) return;
    this.at(version);
    this.#byText.set(texts.bytes.toString("latin1"), { ...texts, columns });
    if (this.#byText.size > MOST_TEMPLATES) this.#byText.delete(this.#byText.keys().next().value!);
  }
}
