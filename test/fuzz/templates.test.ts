import fc from "fast-check";
import { expect, test } from "vitest";
import { RecordError } from "../../src/base/errors.js";
import { isReject } from "../../src/index.js";
import { createKey } from "../../src/model/key.js";
import { KeyCodec, parseTemplate } from "../../src/sources/key-template.js";
import { start } from "../support/app.js";
import { forAll } from "../support/property.js";
import { serve } from "../support/web.js";
import { mutated, oneOf } from "./mutations.js";

const textOf = (minLength) => fc.string({ unit: oneOf(..."a1:::{}é"), minLength, maxLength: 3 });
const template = fc
  .tuple(textOf(0), fc.array(textOf(1), { maxLength: 2 }), textOf(0))
  .map(([prefix, separators, suffix]) => ({
    texts: [prefix, ...separators, suffix],
    columns: ["x", "y", "z"].slice(0, separators.length + 1),
  }));
const spell = ({ texts, columns }) =>
  texts.map((text, i) => text.replace(/[{}]/g, "$&$&") + (i < columns.length ? `{${columns[i]}}` : "")).join("");

/** Returns every way to split a name at a template's literal texts. */
function listSplits(name, [text, ...others]) {
  if (!name.startsWith(text)) return [];
  const rest = name.slice(text.length);
  if (others.length === 0) return rest === "" ? [[]] : [];
  return Array.from({ length: rest.length + 1 }, (_, end) =>
    listSplits(rest.slice(end), others).map((parts) => [rest.slice(0, end), ...parts]),
  ).flat();
}

test("a template is read back from its text, and any other text that is read has lost nothing", () =>
  forAll(2000, [template, mutated(template.map(spell), ["{", "}", "{x}"]).map(String)], (sound, text) => {
    expect(parseTemplate(spell(sound))).toEqual(sound);
    if (parseTemplate(text) !== undefined) expect(spell(parseTemplate(text))).toBe(text);
  }));

test("a key has a name, and a name a key, exactly if no other key would have that name", () =>
  forAll(3000, [template, fc.array(textOf(0), { minLength: 3, maxLength: 3 }), fc.nat(3)], (one, all, cut) => {
    const parts = all.slice(0, one.columns.length);
    const naming = new KeyCodec(one, one.columns);
    const name = one.texts.map((text, i) => text + (parts[i] ?? "")).join("");
    expect(naming.encodeKey(createKey(parts))).toEqual(
      listSplits(name, one.texts).length === 1 ? name : expect.any(RecordError),
    );
    const readings = listSplits(name.slice(cut), one.texts);
    expect(naming.decodeKey(name.slice(cut))).toBe(readings.length === 1 ? createKey(readings[0]) : undefined);
  }));

test("a key in a URL arrives as it is, in its own place, or its event is rejected", async () => {
  const web = await serve(({ url }, response) => {
    const { pathname, searchParams } = new URL(web.url + url);
    response.end(JSON.stringify({ path: pathname.split("/").map(decodeURIComponent), query: [...searchParams] }));
  });
  const source = { type: "http", url: `${web.url}/rows/{a}/one?b={b}&c=1` };
  const { pipeline } = await start({
    tables: { t: { source, key: ["a", "b"], cache: false } },
    steps: [{ lookup: "t", by: ["a", "b"] }],
  });
  const part = fc.string({ unit: oneOf(..."a./\\?#&=%+ \r\n\0@:;é😀\ud800", "%2e", ".."), maxLength: 4 });
  await forAll(300, [part, part], async (a, b) => {
    const [result] = await pipeline.enrichAll([{ a, b }]);
    web.requests.length = 0;
    expect(isReject(result)).toBe(/^\.{0,2}$/.test(a) || !`${a} ${b}`.isWellFormed());
    const query = Object.entries({ b, c: "1" });
    if (!isReject(result)) expect(result.t).toEqual({ a, b, path: ["", "rows", a, "one"], query });
  });
});
