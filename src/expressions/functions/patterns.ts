// Functions that take text apart. Patterns run on RE2, in linear time, so that no event can stall a pipeline.

import { getMessage } from "../../base/errors.js";
import { JsonOutline } from "../../base/json-outline.js";
import { loadRe2 } from "../../base/lazy-packages.cjs";
import type { PlainPath } from "../../base/path.js";
import { isPlain, parsePath } from "../../base/path.js";
import { groupDigits, quote } from "../../base/wording.js";
import { pickJson } from "../../formats/json/text.js";
import { fail } from "../errors.js";
import { fromInteger } from "../numbers.js";
import type { Present, Value } from "../values.js";
import { failAs, Structure, toInteger, toText } from "../values.js";
import type { Arguments, FunctionTable, StrictFunction } from "./contract.js";
import { memoizePatterns } from "./memoize.js";
import { requireLength } from "./text.js";

const MAX_PATTERN_LENGTH = 4096;

const compileRegex = memoizePatterns((pattern) => {
  const library = loadRe2();
  if (pattern.length > MAX_PATTERN_LENGTH)
    fail(`the pattern is longer than ${groupDigits(MAX_PATTERN_LENGTH)} characters`);
  try {
    return library.RE2JS.compile(pattern);
  } catch (error) {
    const limits = "Patterns have RE2's syntax, without lookaround and backreferences";
    return fail(
      `${quote(pattern)} is not a valid pattern (${getMessage(error).replace(/^error parsing regexp: /, "")}). ${limits}`,
    );
  }
});

/** The key is the escape character, or else a percent sign, and then the pattern. */
const compileLike = memoizePatterns((key): ((text: string) => boolean) => {
  const [escaper, ...points] = key;
  /** The parts between percent signs, with null for an underscore. */
  const parts: (string | null)[][] = [[]];
  for (let i = 0; i < points.length; i++) {
    const point = points[i]!;
    if (point === "%") parts.push([]);
    else if (point === escaper)
      parts.at(-1)!.push(points[++i] ?? fail("the LIKE pattern ends with its escape character"));
    else parts.at(-1)!.push(point === "_" ? null : point);
  }
  if (!parts.flat().includes(null)) return matchParts(parts.map((part) => part.join("")));
  const toRegex = (point: string | null): string =>
    point === null ? "." : `\\x{${point.codePointAt(0)!.toString(16)}}`;
  const regex = compileRegex(`(?s)${parts.map((part) => part.map(toRegex).join("")).join(".*")}`);
  return (text) => regex.matches(text);
});

function matchParts(parts: readonly string[]): (text: string) => boolean {
  const [first, middle, last] = [parts[0]!, parts.slice(1, -1), parts.at(-1)!];
  if (parts.length === 1) return (text) => text === first;
  return (text) => {
    let at = first.length;
    for (const part of middle) {
      at = text.indexOf(part, at);
      if (at < 0) return false;
      at += part.length;
    }
    return text.startsWith(first) && text.endsWith(last) && at <= text.length - last.length;
  };
}

function findLike(pattern: Present, escaper: Present = "%"): (text: string) => boolean {
  if ([...toText(escaper)].length !== 1) failAs(escaper, "one character, as ESCAPE needs");
  return compileLike(toText(escaper) + toText(pattern));
}

function findRegex(pattern: Present, group: Present = fromInteger(0)): ReturnType<typeof compileRegex> {
  const regex = compileRegex(toText(pattern));
  if (toInteger(group) < 0 || toInteger(group) > regex.groupCount()) failAs(group, "a group of the pattern");
  return regex;
}

const checkRegex: StrictFunction["check"] = ([, pattern]) => void (pattern !== undefined && findRegex(pattern));

/** RFC 3986's own way to split a URL. The WHATWG parser would normalize the parts, where Flink keeps them as written. */
const URL_SYNTAX =
  /^([a-z][a-z\d+.-]*):(?:\/\/((?:([^/?#@]*)@)?(\[[^\]/?#]*\]|[^:/?#]*)[^/?#]*))?([^?#]*)(?:\?([^#]*))?(?:#(.*))?$/is;
const URL_PARTS = ["PROTOCOL", "AUTHORITY", "USERINFO", "HOST", "PATH", "QUERY", "REF", "FILE"];

function findUrlPart(name: Present): number {
  const part = URL_PARTS.indexOf(toText(name).toUpperCase());
  return part < 0 ? failAs(name, `one of ${URL_PARTS.join(", ")}`) : part;
}

function parseUrl([url, name, key]: Arguments): Value {
  const part = findUrlPart(name);
  const [, protocol, authority, user, host, path, query, ref] = URL_SYNTAX.exec(toText(url).trim()) ?? [];
  if (protocol === undefined) return null;
  const file = query === undefined ? path : `${path}?${query}`;
  if (key === undefined) return [protocol.toLowerCase(), authority, user, host, path, query, ref, file][part] ?? null;
  const prefix = `${toText(key)}=`;
  const pairs = URL_PARTS[part] === "QUERY" ? (query?.split("&") ?? []) : [];
  return pairs.find((pair) => pair.startsWith(prefix))?.slice(prefix.length) ?? null;
}

const parseJsonPath = memoizePatterns((text): PlainPath => {
  const rest = /^(?:(?:lax|strict) +)?\$([.[].*)?$/s.exec(text.trim())?.[0].replace(/^[^$]*\$/, "root");
  const path =
    rest && parsePath(rest.replace(/\.?\['([^']*)'\]|\."([^"]*)"/g, (_, a, b) => `[${JSON.stringify(a ?? b)}]`));
  return path && isPlain(path) ? path.slice(1) : failAs(text, "a JSON path such as $.user.id or $.items[0]");
});

export const PATTERN_FUNCTIONS: FunctionTable = {
  LIKE: {
    arity: [2, 3],
    check: ([, pattern, escaper]) => void (pattern !== undefined && findLike(pattern, escaper)),
    call: ([value, pattern, escaper]) => findLike(pattern, escaper)(toText(value)),
  },
  REGEXP: {
    arity: [2, 2],
    check: checkRegex,
    call: ([value, pattern]) => findRegex(pattern).matcher(toText(value)).find(),
  },
  REGEXP_EXTRACT: {
    arity: [2, 3],
    check: ([, pattern, group]) => void (pattern !== undefined && findRegex(pattern, group)),
    call([value, pattern, group]) {
      const matcher = findRegex(pattern, group).matcher(toText(value));
      return matcher.find() ? (matcher.group(group === undefined ? 0 : toInteger(group)) ?? null) : null;
    },
  },
  REGEXP_REPLACE: {
    arity: [3, 3],
    check: checkRegex,
    // As in Flink, the replacement is plain text, in which `$1` means nothing.
    call([value, pattern, replacement], context) {
      const [text, inserted] = [toText(value), toText(replacement)];
      let [result, end] = ["", 0];
      for (const matcher = findRegex(pattern).matcher(text); matcher.find(); end = matcher.end()) {
        result += text.slice(end, matcher.start()) + inserted;
        requireLength(result.length, context);
      }
      return result + text.slice(end);
    },
  },
  PARSE_URL: { arity: [2, 3], check: ([, name]) => void (name !== undefined && findUrlPart(name)), call: parseUrl },
  JSON_VALUE: {
    arity: [2, 2],
    check: ([, path]) => void (path !== undefined && parseJsonPath(toText(path))),
    call([json, path]) {
      const found = pickJson(Buffer.from(toText(json)), parseJsonPath(toText(path)))?.[0]?.toString();
      return found === undefined || /^[[{n]/.test(found) ? null : found.startsWith('"') ? JSON.parse(found) : found;
    },
  },
  CARDINALITY: {
    arity: [1, 1],
    call([value]) {
      if (!(value instanceof Structure)) return failAs(value, "an array or an object");
      const outline = new JsonOutline(value.json);
      return fromInteger(
        outline.kindOf(0) === "array" ? [...outline.elementsOf(0)].length : new Map(outline.membersOf(0)).size,
      );
    },
  },
};
