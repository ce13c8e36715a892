// The bounds are tested on the built command with a heap of 256 MB, so buffering an oversized input would crash it.

import { once } from "node:events";
import { join } from "node:path";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { expect } from "vitest";
import { makeConfig } from "../support/app.js";
import { launch, SMALL_HEAP } from "../support/command.js";
import { folderWith, splitLines } from "../support/files.js";
import { createClient } from "../support/sidecar.js";

export const MB = 2 ** 20;

/** Returns `count` megabytes of repeated text, in pieces. */
export const megabytes = (count, text = "x") => Array(count).fill(Buffer.alloc(MB, text));

/** Returns a gzip bomb: a gigabyte of `text` between `before` and `after`. Concatenated gzip members are one file. */
export const bomb = (before, text, after) =>
  Buffer.concat([gzipSync(before), ...Array(64).fill(gzipSync(Buffer.alloc(16 * MB, text))), gzipSync(after)]);

export const nested = (depth) => `${"[".repeat(depth)}${"]".repeat(depth)}`;

/** Resolves with the number of bytes written to a stream, once backpressure has kept it constant for a second. */
export async function untilHeldBack(stream) {
  const seen = [0];
  await expect.poll(() => seen[seen.push(stream.bytesWritten) - 2] === seen.at(-1), { interval: 1000 }).toBe(true);
  return seen.at(-1);
}

export function begin(command, { files, server, ...spec }) {
  const cwd = folderWith({ ...files, "sidejoin.json": JSON.stringify({ ...makeConfig(spec), server }) });
  return { cwd, ...launch(`${command} -c ${join(cwd, "sidejoin.json")}`, { cwd, env: SMALL_HEAP }) };
}

/** Runs the command on a list of pieces. Returns the exit code, the results, the rejects' codes, and other output. */
export async function run(spec, input = [], flags = "") {
  const { child, ended } = begin(`run -q ${flags}`.trim(), spec);
  Readable.from(input).pipe(child.stdin);
  const { code, stdout, stderr } = await ended;
  const isReject = (line) => line.startsWith('{"_error"');
  const rejects = splitLines(stderr)
    .filter(isReject)
    .map((line) => JSON.parse(line)._error.code);
  return {
    code,
    results: splitLines(stdout),
    rejects,
    said: splitLines(stderr)
      .filter((line) => !isReject(line))
      .join("\n"),
  };
}

export async function serve(spec) {
  const running = begin("serve --port 0 --grpc-port 0", spec);
  while (!running.seen.stderr.includes('"Ready."')) await once(running.child.stderr, "data");
  return {
    ...running,
    ...createClient(JSON.parse(splitLines(running.seen.stderr).find((line) => line.includes('"http"'))).http),
  };
}
