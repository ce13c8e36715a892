import { compareDecimals, parseDecimal } from "../base/decimal.js";
import { getField, isPlainObject, parse, parseScalar, stringify } from "../base/json.js";
import { JsonOutline } from "../base/json-outline.js";

/**
 * Stringifies a value that was parsed from `original` and then changed. A value that is unchanged and in the same place
 * keeps its spelling: `1.10`, `"\u00e9"`, and digits that a double cannot hold.
 */
export function restringify(value: unknown, original: string): string {
  const outline = new JsonOutline(original);

  function write(value: unknown, node: number | undefined): string {
    if (node === undefined) return stringify(value);
    const kind = outline.kindOf(node);
    if (kind === "array" && Array.isArray(value)) return writeArray(value, node);
    if (kind === "object" && isPlainObject(value) && typeof value.toJSON !== "function")
      return writeObject(value, node);
    const text = outline.textOf(node);
    return kind === "scalar" && Object.is(value, parseScalar(text)) ? text : stringify(value);
  }

  function writeArray(items: readonly unknown[], node: number): string {
    const elements = [...outline.elementsOf(node)];
    const texts = Array.from(items, (item, i) => write(item, elements[i]));
    const isSame =
      texts.length === elements.length && elements.every((element, i) => texts[i] === outline.textOf(element));
    return isSame ? outline.textOf(node) : `[${texts.join()}]`;
  }

  function writeObject(object: Record<string, unknown>, node: number): string {
    const before = new Map(outline.membersOf(node));
    const oldNames = [...before.keys()];
    // JavaScript moves names such as "7" to the front, so an object that has one keeps the original's order.
    const hasIndexName = oldNames.some((name) => /^\d+$/.test(name));
    const candidates = hasIndexName ? [...oldNames, ...Object.keys(object)] : Object.keys(object);
    const names = [...new Set(candidates)].filter((name) => isWritten(getField(object, name)));
    const texts = names.map((name) => write(object[name], before.get(name)));
    const isKept = (name: string, i: number): boolean =>
      name === names[i] && texts[i] === outline.textOf(before.get(name)!);
    if (names.length === oldNames.length && oldNames.every(isKept)) return outline.textOf(node);
    const spell = (name: string): string =>
      before.has(name) ? outline.textOf(before.get(name)! - 1) : JSON.stringify(name);
    return `{${names.map((name, i) => `${spell(name)}:${texts[i]}`).join()}}`;
  }

  return write(value, 0);
}

function isWritten(member: unknown): boolean {
  return member !== undefined && typeof member !== "function" && typeof member !== "symbol";
}

/** Returns the field of a number that a map has rounded to a double by moving or copying it, if there is one. */
export function findRoundedField(original: string, result: string): string | undefined {
  // A double holds any 15 digits.
  if (!/[\d.]{17}/.test(original)) return undefined;
  const [before, after] = [findNumbers(original), findNumbers(result)];
  for (const [text, field] of before) {
    const double = String(Number(text));
    if (after.has(double) && !before.has(double) && compareDecimals(parseDecimal(text)!, parseDecimal(double)!) !== 0)
      return field;
  }
  return undefined;
}

/** Returns each number's text, with the name of the top-level field that holds it. */
function findNumbers(event: string): Map<string, string> {
  const outline = new JsonOutline(event);
  const numbers = new Map<string, string>();
  for (const [field, value] of outline.membersOf(0)) {
    for (let node = value; node < outline.after(value); node++)
      if (outline.kindOf(node) === "scalar" && /^[-\d]/.test(outline.textOf(node)))
        numbers.set(outline.textOf(node), field);
  }
  return numbers;
}

/** White space between tokens, an escape, a name that JavaScript moves to the front, or a number that it spells otherwise. */
const MAY_NOT_BE_CANONICAL =
  /\\|[\t\n\r]|[{}[\],] |": | [,:}\]]|"\d+":|[:,[](?:-0\b|-?\d+\.\d*0[,}\]]|-?0\.0{6}|-?[\d.]+[eE]|-?[\d.]{16})/;

/**
 * Whether `stringify` would spell every value of an event as the event does, so that `restringify` is not needed. Most
 * events pass the first test, which saves writing them just to find out.
 */
export function isCanonical(text: string): boolean {
  return !MAY_NOT_BE_CANONICAL.test(text) || stringify(parse(text)) === text;
}
