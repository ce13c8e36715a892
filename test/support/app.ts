// Drives a pipeline through the library, as bytes or as objects.
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import { systemClock } from "../../src/base/clock.js";
import { isReject, parse, stringify } from "../../src/index.js";
import { openApp } from "../../src/library/open.js";
import { splitLines } from "./files.js";

export const inline = (rows, options = {}) => ({ source: { type: "inline", rows }, key: "id", ...options });

export const tableAt = (path, { source, ...options } = {}) => ({
  source: { type: "file", path, ...source },
  key: "id",
  ...options,
});

/** Returns a config with one pipeline, `p`. */
export function makeConfig({ tables = {}, limits, state, steps = [], ...pipeline }) {
  return { tables, pipelines: { p: { steps, ...pipeline } }, limits, state };
}

/** Opens an app that is closed when the test ends. */
export async function start(spec) {
  const started = await open(spec);
  onTestFinished(() => started.app.close());
  return started;
}

/** Opens an app with no clean-up hook to keep it in memory, so that a property test can open thousands. */
async function open({ clock = systemClock, random = Math.random, ...spec }) {
  const warnings = [];
  const app = await openApp(makeConfig(spec), { clock, random, warn: (message) => warnings.push(message) });
  return {
    app,
    warnings,
    pipeline: app.pipeline(),
    stats: () => app.stats().pipelines.p,
    tableStats: (name = "t") => app.stats().tables[name],
  };
}

/** Opens an app whose pipeline looks `k` up in one table, `t`. */
export const load = (table, limits) =>
  start({ tables: { t: table }, steps: [{ lookup: "t", by: Array.isArray(table.key) ? table.key : "k" }], limits });

/** Runs text, whole or in chunks, down the byte path. */
export async function enrichText(spec, text) {
  const { app, pipeline, warnings, stats } = await open(spec);
  const rejects = [];
  const stream = pipeline.stream({ onReject: (reject) => rejects.push(reject) });
  const lines = splitLines(
    await buffer(Readable.from(Array.isArray(text) ? text : [text]).pipe(stream)).finally(() => app.close()),
  );
  return { lines, rejects, warnings, stats: accounted(stats()) };
}

/** Runs values down the object path. */
export async function enrichObjects(spec, events) {
  const { app, pipeline, stats } = await open(spec);
  const all = await pipeline.enrichAll(events).finally(() => app.close());
  const results = all.filter((result) => result !== null && !isReject(result));
  return { results, rejects: all.filter(isReject), stats: accounted(stats()) };
}

/** Runs lines down both paths, checks that they agree, and returns the byte path's output. */
export async function enrich(spec, ...lines) {
  const bytes = await enrichText(spec, `${lines.join("\n")}\n`);
  const objects = await enrichObjects(spec, lines.map(parse));
  const messagesOf = ({ rejects }) => rejects.map(({ _error }) => `${_error.code}: ${_error.message}`);
  expect(objects.results.map(stringify)).toEqual(bytes.lines.map((line) => stringify(parse(line))));
  expect(messagesOf(objects)).toEqual(messagesOf(bytes));
  expect(objects.stats).toEqual(bytes.stats);
  return { ...bytes, errors: messagesOf(bytes) };
}

/** Looks some keys up in a table, and returns each key's row as text. */
export async function findRows(table, ...keys) {
  const by = Array.isArray(table.key) ? table.key.map((_, i) => `k[${i}]`) : "k";
  const spec = { tables: { t: table }, steps: [{ lookup: "t", by, into: "k" }] };
  const { lines, rejects } = await enrichText(spec, keys.map((k) => `${stringify({ k })}\n`).join(""));
  expect(rejects).toEqual([]);
  return lines.map((line) => line.slice('{"k":'.length, -1));
}

function accounted(stats) {
  expect(stats.pending).toBe(0);
  expect(stats.in).toBe(stats.processed + stats.filtered + stats.rejected);
  return stats;
}
