import { ConfigError, SidejoinError } from "../../base/errors.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { count } from "../../base/wording.js";
import { respell } from "../../formats/column-names.js";
import { decompress } from "../../formats/encodings.js";
import type { Frames } from "../../formats/frames.js";
import { createConstantsAdder } from "../../formats/json/constant-columns.js";
import type { ResolvePath } from "../net/endpoint.js";
import type { Lister } from "../storage/folders.js";
import { isRemote, resolveLocation, type StorageLocation } from "../storage/location.js";
import { withRetries } from "../storage/retrying.js";
import { type FileSelection, selectFiles } from "../storage/selection.js";
import { FileError, type StorageEntry } from "../storage/storage.js";
import { TableFormatLister } from "../table-formats/lister.js";
import type { FileOptions } from "./options.js";
import { FileReader, type ReadRequest } from "./reader.js";
import { collectBytes } from "./whole-files.js";

/** Zero or more frames, and the name of their file. */
export interface FileFrames {
  readonly file: string;
  readonly frames: Frames;
}

/** A record in a Delta log may hold the schema of a very wide table. */
const MAX_LOG_RECORD_BYTES = 2 ** 26;

/** Reads the files that one `path` selects, in any storage and any format, as frames of JSON. */
export class FileSet {
  readonly description: string;
  readonly #location: StorageLocation;
  readonly #runtime: RuntimeContext;
  #progress = (): number | undefined => undefined;

  /** Makes no connection yet. With `retriesItself`, remote reads have timeouts and retries. Otherwise the caller does. */
  constructor(
    private readonly options: FileOptions,
    { locate, runtime }: { readonly locate: ResolvePath; readonly runtime: RuntimeContext },
    { retriesItself = false } = {},
  ) {
    const { storage, path } = resolveLocation(options, locate);
    const needsRetries = retriesItself && isRemote(options.path);
    this.#location = { path, storage: needsRetries ? withRetries(storage, runtime) : storage };
    this.#runtime = runtime;
    this.description = storage.describe(path);
  }

  select(signal: AbortSignal): Promise<FileSelection> {
    const { storage } = this.#location;
    const createLister = (own: AbortSignal): Lister =>
      new TableFormatLister(storage, (file, members) => this.#readLogFile(file, members, own), own);
    return selectFiles(this.#location, this.options.partition === "latest", createLister, signal);
  }

  /** Reads the selected files in order. The caller owns the frames. Every error names its file. */
  async *read(selection: FileSelection, request: ReadRequest, signal: AbortSignal): AsyncGenerator<FileFrames> {
    const { files, partition, laterPartitions } = selection;
    const { storage } = this.#location;
    if (laterPartitions.length > 1) {
      const later = `${count(laterPartitions.length, "later partition")}, up to ${laterPartitions.at(-1)}`;
      this.#runtime.warn(`${this.description}: reading ${partition}, since ${later}, have no _SUCCESS or no data.`);
    }
    const reader = new FileReader(storage, this.options, this.#runtime, signal);
    const sizeBytes = files.reduce((sum, { entry }) => sum + (entry.sizeBytes ?? Number.NaN), 0);
    this.#progress = () => (sizeBytes > 0 ? Math.min(1, reader.readBytes / sizeBytes) : undefined);
    try {
      for (const { entry, columns: given } of files) {
        const names = respell([...given.keys()], [...request.csv.otherColumns, ...request.csv.keyColumns]);
        const columns = new Map(Array.from(given.values(), (value, i) => [names[i]!, value]));
        const file = storage.describe(entry.path);
        const addColumns = createConstantsAdder(columns);
        try {
          for await (const frames of reader.read(entry, omitColumns(columns, request))) {
            signal.throwIfAborted();
            yield { file, frames: frames.lines.length === 0 ? frames : addColumns(frames) };
          }
        } catch (error) {
          throw prefixFileName(file, error);
        }
      }
    } finally {
      await reader.close();
    }
  }

  /** Reads the one selected file whole, and unpacks it if it is gzipped. */
  async readWhole({ files }: FileSelection, signal: AbortSignal, onChunk: () => void): Promise<Buffer> {
    if (files.length !== 1) throw new ConfigError(`${this.description} must be one file, and is ${files.length}.`);
    const { chunks } = await decompress(this.#location.storage.read(files[0]!.entry, signal));
    return collectBytes(chunks, this.#runtime.memory, onChunk);
  }

  /** Returns the fraction of the latest read that is done, from 0 to 1, if that is known. */
  progress(): number | undefined {
    return this.#progress();
  }

  close(): Promise<void> {
    return this.#location.storage.close();
  }

  /** Reads the objects in one file of a table format's log. From Parquet, only `members` are read. */
  async *#readLogFile(file: StorageEntry, members: readonly string[], signal: AbortSignal): AsyncGenerator<unknown> {
    const { storage } = this.#location;
    const format = file.path.endsWith(".parquet") ? "parquet" : "ndjson";
    const runtime = { ...this.#runtime, limits: { ...this.#runtime.limits, maxEventBytes: MAX_LOG_RECORD_BYTES } };
    const reader = new FileReader(storage, { type: "file", path: file.path, format }, runtime, signal);
    const columns = { keyColumns: [], otherColumns: members };
    const projection = { ...columns, keepsAll: false, types: new Map(), zone: undefined };
    try {
      for await (const { bytes, spans } of reader.read(file, { csv: columns, projection, onCsv() {} })) {
        for (let at = 0; at < spans.length; at += 2) yield JSON.parse(bytes.toString("utf8", spans[at], spans[at + 1]));
      }
    } catch (error) {
      const cause = error instanceof SyntaxError ? new SidejoinError("It is damaged.") : error;
      throw prefixFileName(storage.describe(file.path), cause);
    } finally {
      await reader.close();
    }
  }
}

/** Removes partition columns from a request, since the file itself need not have them. */
function omitColumns(given: ReadonlyMap<string, unknown>, { csv, projection, ...rest }: ReadRequest): ReadRequest {
  const own = (columns: readonly string[]): string[] => columns.filter((column) => !given.has(column));
  return {
    csv: { ...csv, keyColumns: own(csv.keyColumns), otherColumns: own(csv.otherColumns) },
    projection: { ...projection, keyColumns: own(projection.keyColumns) },
    ...rest,
  };
}

function prefixFileName(file: string, error: unknown): unknown {
  if (error instanceof ConfigError) return new ConfigError(...error.problems.map((problem) => `${file}: ${problem}`));
  if (!(error instanceof SidejoinError) || error instanceof FileError) return error;
  return new SidejoinError(`${file}: ${error.message}`, { cause: error.cause });
}
