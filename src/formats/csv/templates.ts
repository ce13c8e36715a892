import { Byte } from "../../base/bytes.js";
import { type LineTemplate, packTexts } from "../../kernel/csv.js";

const MAX_TEMPLATES = 6;
const MAX_TEXT_BYTES = 2 ** 14;

/** Recent JSON lines with their values cut out. A line that matches a template has the same columns. */
export class CsvTemplates {
  readonly #byText = new Map<string, LineTemplate>();
  #version = 0;

  /** Returns the templates, oldest first. All are discarded when the columns' `version` changes. */
  forVersion(version: number): Iterable<LineTemplate> {
    if (version !== this.#version) this.#byText.clear();
    this.#version = version;
    return this.#byText.values();
  }

  /** Adds a template for the line from `start` to `end`. `spans` locates each column's value in that line. */
  learn(bytes: Buffer, start: number, end: number, spans: readonly number[], version: number): void {
    const startOf = (column: number): number => spans[column * 2]!;
    const columns = Array.from({ length: spans.length / 2 }, (_, column) => column)
      .filter((column) => startOf(column) !== spans[column * 2 + 1])
      .sort((a, b) => startOf(a) - startOf(b));
    // An object's members may have columns too.
    if (columns.some((column) => bytes[startOf(column)] === Byte.openObject)) return;
    const cuts = [start, ...columns.flatMap((column) => spans.slice(column * 2, column * 2 + 2)), end];
    const pieces = Array.from({ length: cuts.length / 2 }, (_, i) => bytes.subarray(cuts[i * 2], cuts[i * 2 + 1]));
    const texts = packTexts(pieces);
    if (texts.bytes.length > MAX_TEXT_BYTES) return;
    this.forVersion(version);
    this.#byText.set(texts.bytes.toString("latin1"), { ...texts, columns });
    if (this.#byText.size > MAX_TEMPLATES) this.#byText.delete(this.#byText.keys().next().value!);
  }
}
