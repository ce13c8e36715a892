import type { RuntimeContext } from "../../base/runtime-context.js";
import { count } from "../../base/wording.js";
import type { BinaryReader, ColumnProjection, FileFormat, SeekableFile } from "../../formats/contract.js";
import type { CsvHeader, CsvOptions } from "../../formats/csv/header.js";
import type { CsvReadOptions } from "../../formats/detect.js";
import { createDetectingFramer } from "../../formats/detect.js";
import { type Chunks, type Decompressed, decode, decompress } from "../../formats/encodings.js";
import { type Frames, NO_FRAMES, type Paging, readFrames } from "../../formats/frames.js";
import { FORMATS, findFormatByPath, requireBinaryFormat } from "../../formats/registry.js";
import { createUnsupportedFormatError, findBinaryFormatByPath } from "../../formats/signatures.js";
import type { ByteRange, Storage, StorageEntry } from "../storage/storage.js";
import type { FileOptions } from "./options.js";

/** What is needed of a file, in each format that has a use for knowing. */
export interface ReadRequest {
  readonly csv: Pick<CsvOptions, "keyColumns" | "otherColumns" | "laterKeyColumns">;
  readonly projection: ColumnProjection;
  readonly paging?: Paging;
  /** Told of each CSV, by its name, before its first frames. */
  readonly onCsv: (layout: CsvLayout, file: string) => void;
}

export interface CsvLayout extends CsvHeader {
  /** The encoding that its byte order mark names. */
  readonly bomEncoding: string | undefined;
}

/** Finds out each file's format, and reads it as that. It must be closed. */
export class FileReader {
  readBytes = 0;
  readonly #readers = new Map<FileFormat, BinaryReader>();
  /** Files without a header cannot each show their delimiter, so they all have that of the first. */
  #delimiters: readonly string[] | undefined;

  constructor(
    private readonly storage: Storage,
    private readonly options: FileOptions,
    private readonly runtime: RuntimeContext,
    private readonly signal: AbortSignal,
  ) {}

  /** @throws ConfigError for a format that is not read. */
  async *read(file: StorageEntry, wanted: ReadRequest): AsyncGenerator<Frames> {
    const { format: given, header, delimiter } = this.options;
    const byPath = findFormatByPath(file.path);
    const unsupported = given === undefined && byPath === undefined ? findBinaryFormatByPath(file.path) : undefined;
    if (unsupported !== undefined) throw createUnsupportedFormatError(unsupported);
    const name = given ?? byPath ?? (header || delimiter?.length === 1 ? "csv" : undefined);
    const named = name && FORMATS[name];
    const inPlace = {
      sizeBytes: file.sizeBytes!,
      read: (start: number, end: number) => this.#bytesOf(file, { start, end }),
    };
    if (file.isSeekable && named?.binary && name === byPath && !/\.gz$/i.test(file.path))
      return yield* this.#readBinary(named, inPlace, wanted);

    const bytes = await decompress(this.#bytesOf(file));
    const stop = (): unknown => bytes.chunks[Symbol.asyncIterator]().return?.();
    try {
      const format = bytes.binary === undefined ? named : requireBinaryFormat(bytes.binary);
      if (format?.binary === undefined) return yield* this.#readText(file, bytes, format, wanted);
      if (!file.isSeekable || bytes.wasGzipped) return yield* this.#readBuffered(format, bytes.chunks, wanted);
      await stop();
      yield* this.#readBinary(format, inPlace, wanted);
    } finally {
      await stop();
    }
  }

  async close(): Promise<void> {
    for (const reader of this.#readers.values()) await reader.close();
  }

  async *#bytesOf(file: StorageEntry, range?: ByteRange): Chunks {
    for await (const chunk of this.storage.read(file, this.signal, range)) {
      this.readBytes += chunk.length;
      yield chunk;
    }
  }

  #readText(
    file: StorageEntry,
    bytes: Decompressed,
    format: FileFormat | undefined,
    wanted: ReadRequest,
  ): AsyncIterable<Frames> {
    const { options, runtime } = this;
    const name = this.storage.describe(file.path);
    const csv: CsvReadOptions = {
      ...wanted.csv,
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
        wanted.onCsv({ ...header, bomEncoding: bytes.bomEncoding }, name);
      },
    };
    const { maxEventBytes } = runtime.limits;
    const isDeclared = options.format !== undefined;
    const framer =
      format?.createFramer?.(maxEventBytes, { isDeclared, csv }) ?? createDetectingFramer(maxEventBytes, csv);
    return readFrames(decode(bytes, options.encoding), framer, wanted.paging);
  }

  async *#readBinary(format: FileFormat, file: SeekableFile, wanted: ReadRequest): AsyncGenerator<Frames> {
    if (!this.#readers.has(format)) this.#readers.set(format, await format.binary!.openReader(this.runtime));
    yield* this.#readers.get(format)!.frames(file, wanted.projection, this.signal);
  }

  /** A binary format is read at any position, so a file that can only be streamed is held in memory, within `limits.memory`. */
  async *#readBuffered(format: FileFormat, chunks: Chunks, wanted: ReadRequest): AsyncGenerator<Frames> {
    const { memory } = this.runtime;
    const held: { readonly at: number; readonly chunk: Buffer }[] = [];
    let sizeBytes = 0;
    const read = (start: number, end: number): Buffer[] =>
      held
        .filter(({ at, chunk }) => at < end && at + chunk.length > start)
        .map(({ at, chunk }) => chunk.subarray(Math.max(0, start - at), end - at));
    try {
      for await (const chunk of chunks) {
        memory.take(chunk.length);
        held.push({ at: sizeBytes, chunk });
        sizeBytes += chunk.length;
        yield NO_FRAMES;
      }
      yield* this.#readBinary(format, { sizeBytes, read }, wanted);
    } finally {
      memory.give(sizeBytes);
    }
  }
}
