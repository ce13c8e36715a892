import fc from "fast-check";
import { expect, test } from "vitest";
import { EACH, formatPath, parsePath, parsePathOrName } from "../../src/base/path.js";
import { enrich, inline } from "../support/app.js";
import { forAll } from "../support/property.js";
import { mutated, oneOf } from "./mutations.js";

const name = fc.oneof(
  fc.string({ unit: oneOf(...'ab.[]"\\* \n0é😀\0'), maxLength: 4 }),
  oneOf("__proto__", "constructor"),
);
const pathOf = (...segments) =>
  fc.tuple(name, fc.array(fc.oneof(name, ...segments), { maxLength: 4 })).map((parts) => parts.flat());
const path = pathOf(fc.nat(999_999_999), fc.constant(EACH));

/** A reference parser of the path grammar, which reads one character at a time. */
function readSlowly(text) {
  const segments = [];
  for (let rest = text.startsWith("[") ? text : `.${text}`; rest !== ""; ) {
    let end = 1;
    if (rest[0] === ".") {
      while (end < rest.length && !".[]".includes(rest[end])) end++;
      if (end === 1) return undefined;
      segments.push(rest.slice(1, end));
    } else {
      const ends = [...rest.matchAll(/\]/g)].map(({ index }) => index + 1);
      end = rest[0] === "[" && ends.find((one) => bracketed(rest.slice(1, one - 1)) !== undefined);
      if (!end) return undefined;
      segments.push(bracketed(rest.slice(1, end - 1)));
    }
    rest = rest.slice(end);
  }
  const isText = segments.every((segment) => typeof segment !== "string" || segment.isWellFormed());
  return typeof segments[0] === "string" && isText ? segments : undefined;
}

function bracketed(inside) {
  if (inside === "*") return EACH;
  if (/^\d{1,9}$/.test(inside)) return Number(inside);
  try {
    return /^".*"$/s.test(inside) ? JSON.parse(inside) : undefined;
  } catch {
    return undefined;
  }
}

test("a path is read back from its text", () =>
  forAll(2000, [path], (one) => expect(parsePath(formatPath(one))).toEqual(one)));

test("any text is read as its grammar says, or else at most as one name", () =>
  forAll(
    4000,
    [mutated(path.map(formatPath), [...'.[]"\\*', "\\ud800", "[0]", "[1234567890]"]).map(String)],
    (text) => {
      expect(parsePath(text)).toEqual(readSlowly(text));
      if (parsePath(text) === undefined) expect([undefined, [text]]).toContainEqual(parsePathOrName(text));
    },
  ));

test("a step reads the value that its path leads to", () =>
  forAll(100, [pathOf(fc.nat(2))], async (segments) => {
    const wrap = (inner, segment) =>
      typeof segment === "number"
        ? `[${"0,".repeat(segment)}${inner}]`
        : `{"other":0,${JSON.stringify(segment)}:${inner}}`;
    const event = segments.reduceRight(wrap, "7");
    const steps = [{ lookup: "t", by: formatPath(segments), into: "row" }];
    const { lines } = await enrich({ tables: { t: inline([{ id: 7 }]) }, steps }, event);
    expect(lines).toEqual([`${event.slice(0, -1)},"row":{"id":7}}`]);
  }));
