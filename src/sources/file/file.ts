import * as z from "zod";
import { ConfigError, RequestError } from "../../base/errors.js";
import { giveBack } from "../../base/pool.js";
import { type Frames, releaseFrames } from "../../formats/frames.js";
import { ColumnWatch } from "../../formats/rows/column-watch.js";
import type { RowOrigin } from "../../formats/rows/row-writer.js";
import { FileSet } from "../../io/files/files.js";
import { checkFile, fileOptions } from "../../io/files/options.js";
import type { ReadRequest } from "../../io/files/reader.js";
import { isPipe } from "../../io/storage/local.js";
import { isRemote, resolveLocalPath } from "../../io/storage/location.js";
import type { FileSelection } from "../../io/storage/selection.js";
import type { Rows } from "../../model/row.js";
import type { ChangelogSource, ScanSource, SourceIndex } from "../../model/source.js";
import type { SourceContext } from "../context.js";
import { defineSource } from "../contract.js";
import { commonOptions } from "../options.js";
import { createFileFeed, type FramePage } from "./feed.js";

export const fileSourceOptions = z.strictObject({
  ...fileOptions,
  decimal: z
    .enum([".", ","])
    .optional()
    .describe("The decimal mark of typed cells. By default a point, and in a CSV with semicolons either."),
  ...commonOptions,
});

export type FileSourceOptions = z.output<typeof fileSourceOptions>;

/**
 * Pages start small because they block lookups. Between reloads V8 drops the optimized code, and without that code a
 * full page would take 70 ms.
 */
const PAGING = { firstBytes: 4096, maxBytes: 125 * 1024 };

export const file = defineSource({
  options: fileSourceOptions,
  traits: ({ path }) => ({
    isLocal: !isRemote(path),
    ...(isMmdb(path) && { hasOwnIndex: true, holdsOneRow: true, modes: ["preload"] }),
  }),
  check: checkFile,
  create: {
    preload: createFileSource,
    // A table applies no timeout or immediate retry to the reading of a log, so the source does.
    changelog: (options, context) => createFileSource(options, context, { retriesItself: true }),
  },
});

function isMmdb(path: string): boolean {
  return /\.mmdb(\.gz)?($|\?)/i.test(path);
}

/** Creates a file source. With `retriesItself` it does its own retries, for a reader that cannot start again. */
export function createFileSource(
  options: FileSourceOptions,
  context: SourceContext,
  { retriesItself = false } = {},
): ScanSource & ChangelogSource {
  const { normalizer, runtime } = context;
  const files = new FileSet(options, context, { retriesItself });

  async function* readPages(selection: FileSelection, signal: AbortSignal): AsyncGenerator<FramePage> {
    const otherColumns = normalizer.listRequiredColumns(context.usedColumns);
    const columns = { keyColumns: normalizer.keyShape.columns, otherColumns };
    const delimiters = new Map<string, string>();
    const request: ReadRequest = {
      paging: PAGING,
      csv: columns,
      projection: {
        ...columns,
        otherColumns: [...otherColumns, ...normalizer.opColumns],
        types: new Map(otherColumns.map((column) => [column, normalizer.typeOf(column)])),
        keepsAll: normalizer.keepsAll,
        zone: options.zone,
      },
      onCsv: ({ dialect }, file) => delimiters.set(file, dialect.delimiter),
    };
    const watch = new ColumnWatch(context.isCdc ? [] : otherColumns);
    for await (const { file, frames } of files.read(selection, request, signal)) {
      watch.observe(frames);
      const decimalMark = options.decimal ?? (delimiters.get(file) === ";" ? "either" : ".");
      const createOrigin = ({ firstLine, lines }: Frames): RowOrigin => ({
        spelling: { decimalMark, isCsv: delimiters.has(file) },
        locate: (row) => `${file}:${firstLine + lines[row]!}`,
      });
      yield { frames, createOrigin };
      releaseFrames(frames);
    }
    // In JSON a column may just be rare, so its absence is a warning. But a table is useless without its key.
    for (const { column, problem } of watch.findMissingColumns()) {
      if (columns.keyColumns.includes(column)) throw new ConfigError(`${files.description}: ${problem}`);
      runtime.warn(`${files.description}: ${problem}`);
    }
  }

  async function* readRows(selection: FileSelection, signal: AbortSignal): AsyncGenerator<Rows> {
    for await (const { frames, createOrigin } of readPages(selection, signal)) {
      const rows = normalizer.normalize(frames, createOrigin(frames));
      yield rows;
      if (rows.bytes !== frames.bytes) giveBack(rows.bytes);
    }
  }

  async function openMmdb(selection: FileSelection, signal: AbortSignal, onProgress: () => void): Promise<SourceIndex> {
    const [{ MmdbIndex }, bytes] = await Promise.all([
      import("./mmdb.js"),
      files.readWhole(selection, signal, onProgress),
    ]);
    return new MmdbIndex(bytes, files.description, context);
  }

  const log = {
    description: files.description,
    isPipe: isPipe(resolveLocalPath(options.path, context.locate)),
    select: (signal: AbortSignal) => files.select(signal),
    readPages,
  };

  return {
    description: files.description,
    isSelfNaming: true,
    changes: createFileFeed(log, context),
    progress: () => files.progress(),
    async *scan(signal) {
      yield* readRows(await files.select(signal), signal);
    },
    async pin(signal) {
      const selection = await files.select(signal);
      const { version, partition } = selection;
      return {
        version,
        partition,
        openIndex: isMmdb(options.path) ? (onProgress) => openMmdb(selection, signal, onProgress) : undefined,
        async *scan() {
          yield* readRows(selection, signal);
          if (version !== undefined && version !== (await selection.fetchCurrentVersion(signal))) {
            throw new RequestError(`${files.description} changed while it was being read`);
          }
        },
      };
    },
    close: () => files.close(),
  };
}
