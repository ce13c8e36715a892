// Each bound is tried on the built command, with a heap of 256 MB. Whatever it held of an input far past a bound would end it.

import { once } from "node:events";
import { join } from "node:path";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { expect } from "vitest";
import { configOf } from "../support/app.js";
import { launch, SMALL_HEAP } from "../support/command.js";
import { folderWith, linesOf } from "../support/files.js";
import { clientOf } from "../support/sidecar.js";

export const MB = 2 ** 20;

/** So many megabytes of some text, in pieces. */
export const megabytes = (count, text = "x") => Array(count).fill(Buffer.alloc(MB, text));

/** It unpacks to a gigabyte of some text between two others. Members that follow one another are one file. */
export const bomb = (before, text, after) =>
  Buffer.concat([gzipSync(before), ...Array(64).fill(gzipSync(Buffer.alloc(16 * MB, text))), gzipSync(after)]);

export const nested = (depth) => `${"[".repeat(depth)}${"]".repeat(depth)}`;

/** It gives the bytes that have been written to a stream, once they have stood still for a second. */
export async function untilHeldBack(stream) {
  const seen = [0];
  await expect.poll(() => seen[seen.push(stream.bytesWritten) - 2] === seen.at(-1), { interval: 1000 }).toBe(true);
  return seen.at(-1);
}

export function begin(command, { files, server, ...spec }) {
  const cwd = folderWith({ ...files, "sidejoin.json": JSON.stringify({ ...configOf(spec), server }) });
  return { cwd, ...launch(`${command} -c ${join(cwd, "sidejoin.json")}`, { cwd, env: SMALL_HEAP }) };
}

/** `input` is a list of pieces. It gives the exit code, the results, each reject's code, and all else that was said. */
export async function run(spec, input = [], flags = "") {
  const { child, ended } = begin(`run -q ${flags}`.trim(), spec);
  Readable.from(input).pipe(child.stdin);
  const { code, stdout, stderr } = await ended;
  const isReject = (line) => line.startsWith('{"_error"');
  const rejects = linesOf(stderr)
    .filter(isReject)
    .map((line) => JSON.parse(line)._error.code);
  return {
    code,
    results: linesOf(stdout),
    rejects,
    said: linesOf(stderr)
      .filter((line) => !isReject(line))
      .join("\n"),
  };
}

export async function serve(spec) {
  const running = begin("serve --port 0 --grpc-port 0", spec);
  while (!running.seen.stderr.includes('"Ready."')) await once(running.child.stderr, "data");
  return {
    ...running,
    ...clientOf(JSON.parse(linesOf(running.seen.stderr).find((line) => line.includes('"http"'))).http),
  };
}
