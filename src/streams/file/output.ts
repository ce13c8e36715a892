// Where NDJSON goes: a stream, or a file whose name says its form.

import { randomUUID } from "node:crypto";
import { createReadStream, writeFileSync } from "node:fs";
import { copyFile, type FileHandle, open, rm, stat } from "node:fs/promises";
import type { Writable } from "node:stream";
import { text } from "node:stream/consumers";
import { finished } from "node:stream/promises";
import { promisify } from "node:util";
import { gzip } from "node:zlib";
import { NO_BYTES } from "../../base/bytes.js";
import { ClosedPipeError } from "../../base/errors.js";
import type { CsvOutputStyle } from "../../formats/contract.js";
import type { Chunks } from "../../formats/encodings.js";
import { FORMATS } from "../../formats/registry.js";
import { createDraft, type Draft } from "../../io/files/drafts.js";
import { createFileError, STDIO } from "../../io/storage/local.js";
import type { Output } from "../../model/io.js";
import { type FileOutputOptions, findOutputFormat, isGzipped } from "./output-options.js";

export interface WriteMode {
  /** Whether the calling thread does the writing. */
  readonly mayBlock?: boolean | undefined;
  /** Whether a regular file is written aside, and replaced only when the output is closed. */
  readonly isAtomic?: boolean;
}

/**
 * Replaces the file, and gzips it if its name ends in `.gz`. `findStyle` gives what the pipeline knows of a CSV.
 * @throws SidejoinError if the file cannot be written.
 */
export async function openOutput(
  options: FileOutputOptions,
  { mayBlock = false, isAtomic = false }: WriteMode,
  findStyle = async (): Promise<Partial<CsvOutputStyle>> => ({}),
): Promise<Output> {
  const draft = isAtomic && options.path !== STDIO ? await createDraft(options.path) : undefined;
  // The bytes may go to another path, but the name in the options decides their format, and is the one in messages.
  const openAt = async (at: string): Promise<Output> => {
    const plain =
      at === STDIO
        ? createStreamOutput(process.stdout, "standard output")
        : await fileOutput(at, "w", options.path, mayBlock);
    return isGzipped(options) ? gzipOutput(plain) : plain;
  };
  const path = draft?.path ?? options.path;
  const output = await FORMATS[findOutputFormat(options)].createWriter!({
    output: await openAt(path),
    findStyle: async () => applyStyleOptions(options, await findStyle()),
    rewrite: path !== STDIO && (await stat(path)).isFile() ? (edit) => rewriteFile(path, openAt, edit) : undefined,
  });
  return draft === undefined ? output : publishOnClose(output, draft);
}

/** A draft that could not be written to its end, as on a full disk, does not replace the old file. */
function publishOnClose(output: Output, draft: Draft): Output {
  let hasFailed = false;
  const fail = (error: unknown): never => {
    hasFailed = true;
    throw error;
  };
  return {
    write: (lines) => output.write(lines).catch(fail),
    close: () =>
      output
        .close()
        .catch(fail)
        .finally(() => (hasFailed ? draft.discard() : draft.publish())),
  };
}

function applyStyleOptions(options: FileOutputOptions, given: Partial<CsvOutputStyle>): CsvOutputStyle {
  const { bom } = options;
  return {
    lineEnd: "\n",
    expected: [],
    ...given,
    only: options.columns,
    delimiter: options.delimiter ?? (/\.tsv(\.gz)?$/i.test(options.path) ? "\t" : given.delimiter) ?? ",",
    decimalMark: options.decimal ?? given.decimalMark ?? ".",
    bomEncoding: bom === false ? undefined : (given.bomEncoding ?? (bom && "utf-8")),
  };
}

async function rewriteFile(
  path: string,
  openAt: (path: string) => Promise<Output>,
  edit: (old: Chunks, output: Output) => Promise<void>,
): Promise<void> {
  const copyPath = `${path}.${randomUUID()}.tmp`;
  const copy = await openAt(copyPath);
  try {
    await edit(createReadStream(path, { highWaterMark: 1 << 21 }), copy);
    await copy.close();
    // A rename would replace a link, and drop the file's permissions.
    await copyFile(copyPath, path).catch((error: unknown) => Promise.reject(createFileError("write", path, error)));
  } finally {
    await rm(copyPath, { force: true });
  }
}

/** Adds NDJSON to what a file holds, and syncs it. A line that a crash has cut short is left on its own. @throws SidejoinError */
export async function resumeOutput(path: string): Promise<Output> {
  if (path === STDIO) return createStreamOutput(process.stdout, "standard output");
  const { size = 0 } = (await stat(path).catch(() => undefined)) ?? {};
  const output = await fileOutput(path, "as", path);
  const last = size === 0 ? "\n" : await text(createReadStream(path, { start: size - 1, end: size - 1 }));
  if (last !== "\n") await output.write(Buffer.from("\n"));
  return output;
}

/** The stream stays open. */
export function createStreamOutput(stream: Writable, name: string): Output {
  // A failure reaches the write that met it. As an event that nobody hears, it would end the process.
  if (!stream.listeners("error").includes(ignore)) stream.on("error", ignore);
  const explain = (error: NodeJS.ErrnoException): Error =>
    error.code === "EPIPE" && stream === process.stdout
      ? new ClosedPipeError(`${name} is closed.`)
      : createFileError("write", name, error);
  return {
    write: (lines) =>
      new Promise((resolve, reject) => {
        stream.write(lines, (error) => (error ? reject(explain(stream.errored ?? error)) : resolve()));
      }),
    close: async () => {},
  };
}

function ignore(): void {}

/** Waking the thread that writes costs as much as a batch's writing, so writes gather up to a size or a delay. */
const GATHER_BYTES = 2 ** 19;
const GATHER_MS = 5;

async function fileOutput(path: string, flags: string, name: string, mayBlock = false): Promise<Output> {
  const file = await open(path, flags).catch((error: unknown) => Promise.reject(createFileError("write", name, error)));
  if (mayBlock && (await file.stat()).isFile()) return blockingOutput(file, name);
  const stream = file.createWriteStream();
  const output = createStreamOutput(stream, name);
  let gatheredBytes = 0;
  let timer: NodeJS.Timeout | undefined;
  const flush = (): void => {
    clearTimeout(timer);
    gatheredBytes = 0;
    stream.uncork();
  };
  return {
    write(lines) {
      if (stream.writableCorked === 0) {
        stream.cork();
        timer = setTimeout(flush, GATHER_MS);
      }
      const written = output.write(lines);
      gatheredBytes += lines.length;
      if (gatheredBytes >= GATHER_BYTES) flush();
      return written;
    },
    close: () =>
      finished(stream.end()).catch((error: unknown) => Promise.reject(createFileError("write", name, error))),
  };
}

/** Where every core is busy, a thread that writes waits for its turn, and holds the `preload` benchmark up by a fifth. */
function blockingOutput(file: FileHandle, path: string): Output {
  let failure: Error | undefined;
  return {
    async write(lines) {
      try {
        if (failure === undefined) return writeFileSync(file.fd, lines);
      } catch (error) {
        failure = createFileError("write", path, error);
      }
      throw failure;
    },
    close: () => file.close().catch((error: unknown) => Promise.reject(createFileError("write", path, error))),
  };
}

/** Each write is a gzip member of its own, so what has been acknowledged can be read, whatever happens next. */
function gzipOutput(output: Output): Output {
  /** Resolves once all writes so far have been passed on, in order. */
  let passed: Promise<unknown> | undefined;
  const write = async (lines: Buffer): Promise<void> => {
    const passing = Promise.all([promisify(gzip)(lines), passed]).then(([packed]) => ({
      written: output.write(packed),
    }));
    passed = passing;
    await (await passing).written;
  };
  return { write, close: () => (passed ?? write(NO_BYTES)).then(() => output.close()) };
}
