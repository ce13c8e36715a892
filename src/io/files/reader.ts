import type { RuntimeContext } from "../../base/runtime-context.js";
import { count } from "../../base/wording.js";
import type { BinaryReader, ColumnProjection, FileFormat, SeekableFile } from "../../formats/contract.js";
import type { CsvHeader, CsvOptions } from "../../formats/csv/header.js";
import { type CsvReadOptions, createDetectingFramer } from "../../formats/detect.js";
import { type Chunks, type Decompressed, decode, decompress } from "../../formats/encodings.js";
import { type Frames, NO_FRAMES, type Paging, readFrames } from "../../formats/frames.js";
import { FORMATS, findFormatByPath, requireBinaryFormat } from "../../formats/registry.js";
import { createUnsupportedFormatError, findBinaryFormatByPath } from "../../formats/signatures.js";
import type { ByteRange, Storage, StorageEntry } from "../storage/storage.js";
import type { FileOptions } from "./options.js";
import { collectBytes, splitBytes } from "./whole-files.js";

/** What the caller needs from a file, for the formats that can make use of it. */
export interface ReadRequest {
  readonly csv: Pick<CsvOptions, "keyColumns" | "otherColumns" | "laterKeyColumns">;
  readonly projection: ColumnProjection;
  readonly paging?: Paging;
  /** Called for each CSV file, with its name, before its first frames. */
  readonly onCsv: (layout: CsvLayout, file: string) => void;
}

export interface CsvLayout extends CsvHeader {
  /** The encoding that the file's byte order mark names. */
  readonly bomEncoding: string | undefined;
}

/** Detects each file's format, and reads the file into frames. The caller must close the reader. */
export class FileReader {
  readBytes = 0;
  readonly #readers = new Map<FileFormat, BinaryReader>();
  /** Files without a header cannot each reveal their delimiter, so all use the delimiter of the first file. */
  #delimiters: readonly string[] | undefined;

  constructor(
    private readonly storage: Storage,
    private readonly options: FileOptions,
    private readonly runtime: RuntimeContext,
    private readonly signal: AbortSignal,
  ) {}

  /** @throws ConfigError for an unsupported format. */
  async *read(file: StorageEntry, request: ReadRequest): AsyncGenerator<Frames> {
    const { format: given, header, delimiter } = this.options;
    const byPath = findFormatByPath(file.path);
    const unsupported = given === undefined && byPath === undefined ? findBinaryFormatByPath(file.path) : undefined;
    if (unsupported !== undefined) throw createUnsupportedFormatError(unsupported);
    const name = given ?? byPath ?? (header || delimiter?.length === 1 ? "csv" : undefined);
    const namedFormat = name && FORMATS[name];
    const read = (start: number, end: number): Chunks => this.#readChunks(file, { start, end });
    const seekable = { sizeBytes: file.sizeBytes!, read };
    if (file.isSeekable && namedFormat?.binary && name === byPath && !/\.gz$/i.test(file.path))
      return yield* this.#readBinary(namedFormat, seekable, request);

    const bytes = await decompress(this.#readChunks(file));
    const stop = (): unknown => bytes.chunks[Symbol.asyncIterator]().return?.();
    try {
      const format = bytes.binary === undefined ? namedFormat : requireBinaryFormat(bytes.binary);
      if (format?.workbook) return yield* this.#readWorkbook(file, bytes.chunks, format.workbook, request);
      if (format?.binary === undefined) return yield* this.#readText(file, bytes, format, request);
      if (!file.isSeekable || bytes.wasGzipped) return yield* this.#readBuffered(format, bytes.chunks, request);
      await stop();
      yield* this.#readBinary(format, seekable, request);
    } finally {
      await stop();
    }
  }

  async close(): Promise<void> {
    for (const reader of this.#readers.values()) await reader.close();
  }

  async *#readChunks(file: StorageEntry, range?: ByteRange): Chunks {
    for await (const chunk of this.storage.read(file, this.signal, range)) {
      this.readBytes += chunk.length;
      yield chunk;
    }
  }

  #readText(
    file: StorageEntry,
    bytes: Decompressed,
    format: FileFormat | undefined,
    request: ReadRequest,
    options = this.options,
  ): AsyncIterable<Frames> {
    const { runtime } = this;
    const name = this.storage.describe(file.path);
    const csv: CsvReadOptions = {
      ...request.csv,
      delimiters:
        this.#delimiters ?? options.delimiter ?? (options.header && /\.tsv(\.gz)?$/i.test(name) ? ["\t"] : undefined),
      header: options.header,
      nullValues: options.nullValue,
      hasQuotes: options.quote,
      hasEscapes: options.escape !== undefined,
      onHeader: (header) => {
        if (options.header !== undefined) this.#delimiters ??= [header.dialect.delimiter];
        const { line, titleRows } = header;
        if (titleRows > 0)
          runtime.warn(`${name}: the header is on line ${line}. Skipped ${count(titleRows, "row")} above it.`);
        request.onCsv({ ...header, bomEncoding: bytes.bomEncoding }, name);
      },
    };
    const { maxEventBytes } = runtime.limits;
    const isDeclared = options.format !== undefined;
    const framer =
      format?.createFramer?.(maxEventBytes, { isDeclared, csv }) ?? createDetectingFramer(maxEventBytes, csv);
    return readFrames(decode(bytes, options.encoding), framer, request.paging);
  }

  async *#readWorkbook(
    file: StorageEntry,
    chunks: Chunks,
    workbook: NonNullable<FileFormat["workbook"]>,
    request: ReadRequest,
  ): AsyncGenerator<Frames> {
    const { options, runtime, signal } = this;
    const csv = await workbook.toCsv(await collectBytes(chunks, runtime.memory), options.sheet, signal);
    const dialect = { delimiter: [","], encoding: undefined, quote: true, escape: undefined };
    yield* this.#readText(file, await decompress(splitBytes(csv)), FORMATS.csv, request, { ...options, ...dialect });
  }

  async *#readBinary(format: FileFormat, file: SeekableFile, request: ReadRequest): AsyncGenerator<Frames> {
    if (!this.#readers.has(format)) this.#readers.set(format, await format.binary!.openReader(this.runtime));
    yield* this.#readers.get(format)!.frames(file, request.projection, this.signal);
  }

  /** Buffers a file that can only be streamed, within `limits.memory`, since a binary format needs random access. */
  async *#readBuffered(format: FileFormat, chunks: Chunks, request: ReadRequest): AsyncGenerator<Frames> {
    const { memory } = this.runtime;
    const buffered: { readonly at: number; readonly chunk: Buffer }[] = [];
    let sizeBytes = 0;
    const read = (start: number, end: number): Buffer[] =>
      buffered
        .filter(({ at, chunk }) => at < end && at + chunk.length > start)
        .map(({ at, chunk }) => chunk.subarray(Math.max(0, start - at), end - at));
    try {
      for await (const chunk of chunks) {
        memory.reserve(chunk.length);
        buffered.push({ at: sizeBytes, chunk });
        sizeBytes += chunk.length;
        yield NO_FRAMES;
      }
      yield* this.#readBinary(format, { sizeBytes, read }, request);
    } finally {
      memory.release(sizeBytes);
    }
  }
}
