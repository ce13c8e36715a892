// Generators of JSON as text, with all the spellings that `JSON.stringify` never writes.
import { isUtf8 } from "node:buffer";
import fc from "fast-check";

const oneOf = (...choices) => fc.constantFrom(...choices);

const number = fc.oneof(
  fc.integer().map(String),
  oneOf("0", "-0", "1.10", "42.0", "4.2e1", "1E+2", "1e-7", "0.0e00", "9007199254740993", "-12345678901234567890123"),
);

const character = fc.oneof(
  oneOf(..."abc xyz019{}[],:'/"),
  oneOf("é", "耳", "😀", "\u007f", "\u2028", "\ufeff", "\u07ff", "\u0800", "\uffff", "\u{10ffff}"),
  oneOf('\\"', "\\\\", "\\/", "\\b", "\\f", "\\n", "\\r", "\\t", "\\u0000", "\\u00e9", "\\uD83D\\uDE00", "\\ud800"),
);

/** These strings are long enough to cross the kernel's 16-byte blocks. */
const string = fc.array(character, { maxLength: 40 }).map((characters) => `"${characters.join("")}"`);

export const anyScalar = fc.oneof(number, string, oneOf("true", "false", "null"));
export const anySpace = oneOf("", "", "", " ", "\t", "\n", "\r\n", "   ");

export function jsonText({ name = string, scalar = anyScalar, space = anySpace, maxDepth = 4 } = {}) {
  const padded = (text) => fc.tuple(space, text, space).map((parts) => parts.join(""));
  const list = (item, open, close) =>
    fc.tuple(fc.array(item, { maxLength: 4 }), space).map(([items, blank]) => open + (items.join() || blank) + close);
  return fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth }, scalar, tie("array"), tie("object")),
    array: list(padded(tie("value")), "[", "]"),
    object: list(
      fc.tuple(padded(name), padded(tie("value"))).map((pair) => pair.join(":")),
      "{",
      "}",
    ),
  }));
}

/** Cuts bytes into chunks of the given sizes, even in the middle of a character. */
export function cut(bytes, sizes) {
  const chunks = [];
  for (let at = 0, i = 0; at < bytes.length; at += chunks[i++].length) {
    chunks.push(bytes.subarray(at, at + sizes[i % sizes.length]));
  }
  return chunks;
}

export const chunkSizes = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 999 })), {
  minLength: 1,
});

export function isJson(bytes) {
  try {
    JSON.parse(bytes);
    return isUtf8(bytes);
  } catch {
    return false;
  }
}
