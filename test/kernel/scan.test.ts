import fc from "fast-check";
import { expect, test } from "vitest";
import { valueAt } from "../../src/formats/rows/columns.js";
import { ANY_DEPTH, FAULT_FLAGS, FLAGS, Flag, Scanner, spansAt, WHOLE } from "../../src/kernel/scanner.js";
import { compact, splitArrays, splitLines, splitList } from "../../src/kernel/text.js";
import { mutated } from "../fuzz/mutations.js";
import { isJson, jsonText } from "../support/json-text.js";
import { forAll } from "../support/property.js";

/** Scans texts that are adjacent in memory, so that a read past the end of one would show. */
function scan(texts, paths = [], maxDepth = ANY_DEPTH) {
  const pieces = texts.map((text) => Buffer.from(text));
  const spans = new Uint32Array(pieces.length * 2);
  for (const [i, { length }] of pieces.entries()) {
    const start = spans[i * 2 - 1] ?? 0;
    spans.set([start, start + length], i * 2);
  }
  const bytes = Buffer.concat(pieces);
  const scanner = new Scanner(paths);
  const tape = scanner.scan(bytes, spans, maxDepth);
  return { bytes, scanner, tape, flags: texts.map((_, i) => tape.words[i * tape.stride + FLAGS]) };
}

const accepted = (...args) => scan(...args).flags.map((flags) => (flags & FAULT_FLAGS) === 0);
const textsAt = (bytes, spans) =>
  Array.from({ length: spans.length / 2 }, (_, i) => bytes.toString("utf8", spans[i * 2], spans[i * 2 + 1]));

const names = fc.constantFrom('"a"', '"b"', '"\\u0061"', '"é"', '"\\u00E9"', '"😀"', '"\\ud83d\\ude00"', '""', '"ab"');
const PATHS = [["a"], ["b", "a"], ["a", 0], ["a", 1, "é"], ["😀"], [""], [0, "a"], ["a", "a", "a"]];
const nearlyJson = mutated(fc.oneof(jsonText().value, jsonText({ name: names }).value), [...'{}[],:"\\-+.0eEu \0']);

test("a list is split exactly if JSON.parse takes it for an array", () =>
  forAll(3000, [fc.array(nearlyJson, { maxLength: 3 }), nearlyJson], (items, whole) => {
    const listed = Buffer.from(`[${items.map((item) => item.toString("latin1"))}]`, "latin1");
    for (const bytes of [listed, whole]) {
      const spans = splitList(bytes);
      const value = isJson(bytes) ? JSON.parse(bytes) : undefined;
      expect(spans && textsAt(bytes, spans).map((text) => JSON.parse(text))).toEqual(
        Array.isArray(value) ? value : undefined,
      );
    }
  }));

test.each([
  ["seeks nothing", []],
  ["seeks paths", PATHS],
])("a scan that %s accepts exactly what JSON.parse does", (_, paths) => {
  const property = (texts) => expect(accepted(texts, paths)).toEqual(texts.map(isJson));
  return forAll(2000, [fc.array(nearlyJson, { minLength: 1 })], property);
});

test("every short text over JSON's own characters is accepted exactly if JSON.parse accepts it", () => {
  const extend = (texts) => texts.flatMap((text) => [...'{}[],:"\\-+.01e '].map((character) => text + character));
  for (let texts = [""], length = 0; length <= 4; length++, texts = extend(texts)) {
    const verdicts = accepted(texts, PATHS);
    expect(texts.filter((text, i) => verdicts[i] !== isJson(Buffer.from(text)))).toEqual([]);
  }
});

test("a name that starts as the last event's did is still read to its end", () => {
  const long = "a name of more than sixteen bytes";
  const texts = [`{"${long}":1}`, `{"${long}!":2}`, `{"${long}":3}`, '{"a" :4}', '{"a" :5}', '{"a"  6}'];
  const { bytes, scanner, tape, flags } = scan(texts, [[long], ["a"]]);
  expect(textsAt(bytes, spansAt(tape, scanner.cells[0]))).toEqual(["1", "", "3", "", "", ""]);
  expect(flags).toEqual([0, 0, 0, Flag.spaced, Flag.spaced, Flag.spaced | Flag.badSyntax]);
});

test("a string is accepted only if its bytes are UTF-8", () => {
  const edges = [0x22, 0x41, 0x7f, 0x80, 0x8f, 0x90, 0x9f, 0xa0, 0xbf, 0xc0];
  const texts = Array.from({ length: 128 }, (_, i) => 128 + i).flatMap((lead) =>
    edges.flatMap((b) => edges.flatMap((c) => edges.map((d) => Buffer.of(0x22, lead, b, c, d, 0x22)))),
  );
  const verdicts = accepted(texts);
  expect(texts.filter((text, i) => verdicts[i] !== isJson(text))).toEqual([]);
});

test.each([
  ["a few", PATHS],
  ["many", [...PATHS, ...[..."cdefghijk", 1, 2].flatMap((name) => [[name], ["a", name]])]],
])("each of %s paths leads to the value that JSON.parse puts there", (_, paths) => {
  const property = (texts) => {
    const { bytes, scanner, tape } = scan(texts, paths);
    for (const [i, path] of paths.entries()) {
      const found = textsAt(bytes, spansAt(tape, scanner.cells[i])).map((text) =>
        text ? JSON.parse(text) : undefined,
      );
      expect(found).toEqual(texts.map((text) => valueAt(JSON.parse(text), path)));
    }
  };
  return forAll(1000, [fc.array(jsonText({ name: names }).value)], property);
});

test.each([[[]], [[["a", "a", "a", "a"]]]])("nesting is accepted up to the limit and no deeper (paths %j)", (paths) => {
  const nested = (depth) => [
    `${"[".repeat(depth)}${"]".repeat(depth)}`,
    `${'{"a":'.repeat(depth)}1${"}".repeat(depth)}`,
  ];
  expect(scan([...nested(3), ...nested(4)], paths, 3).flags).toEqual([Flag.notObject, 0, Flag.tooDeep, Flag.tooDeep]);
  expect(scan(nested(1_000_000), paths).flags).toEqual([Flag.notObject, 0]);
});

test("compacting drops the space between tokens and nothing else", () => {
  const property = (text) => {
    const { bytes, tape } = scan([text]);
    const tight = compact(bytes, spansAt(tape, WHOLE));
    expect(textsAt(tight.bytes, tight.spans)).toEqual([text.replace(/("(?:[^"\\]|\\.)*")|[ \t\r\n]+/gs, "$1")]);
  };
  return forAll(500, [jsonText().value], property);
});

test("arrays split into their elements", () => {
  const property = (text) => {
    const { bytes, tape } = scan([text]);
    const elements = textsAt(bytes, splitArrays(bytes, spansAt(tape, WHOLE)).spans);
    const value = JSON.parse(text);
    expect(elements.map((element) => JSON.parse(element))).toEqual(Array.isArray(value) ? value : []);
  };
  return forAll(500, [jsonText().value], property);
});

test("lines end at LF, CRLF or CR, and blank ones are counted but skipped", () => {
  const pieces = fc.array(fc.constantFrom("\n", "\r", "\r\n", " ", "x", "a line of more than sixteen bytes"));
  const property = (parts) => {
    const bytes = Buffer.from(`${parts.join("")}\n`);
    const lines = bytes
      .toString()
      .split(/\r\n|\n|\r/)
      .slice(0, -1);
    const { spans, numbers } = splitLines(bytes);
    expect(textsAt(bytes, spans)).toEqual(lines.filter((line) => line.trim()));
    expect([...numbers]).toEqual([...lines.flatMap((line, i) => (line.trim() ? [i] : [])), lines.length]);
  };
  return forAll(500, [pieces], property);
});
