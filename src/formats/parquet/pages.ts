// Converts a Parquet file's rows to JSON, a row group at a time. hyparquet only decodes: see values.ts.

import { getHeapStatistics } from "node:v8";
import { brotliDecompressSync, gunzipSync } from "node:zlib";
import type { AsyncBuffer, Compressors, RowGroup } from "hyparquet";
import { parquetMetadataAsync, parquetRead, parquetSchema } from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { encodeText } from "../../base/bytes.js";
import { SidejoinError } from "../../base/errors.js";
import { parsePath } from "../../base/path.js";
import { checkUniqueColumns, createColumnFinder, createMissingColumnsError, respell } from "../column-names.js";
import type { ColumnProjection } from "../contract.js";
import { GROUP_TOO_LARGE, type ParquetPage } from "./protocol.js";
import { createValueEncoder, stringFromBytes, stripAnnotations } from "./values.js";

const FOOTER_GUESS_BYTES = 1 << 16;
/** The size of a page of JSON, which is about that of a group of frames from a text file. */
const PAGE_BYTES = 1 << 17;

/** Node's own codecs are used where they exist, since they are several times as fast. */
const CODECS: Compressors = {
  ...compressors,
  GZIP: (compressed, length) => new Uint8Array(gunzipSync(compressed, { maxOutputLength: length || 1 })),
  // The library's LZ4 codec cannot read an empty page.
  LZ4_RAW: (compressed, length) => (length === 0 ? new Uint8Array() : compressors.LZ4_RAW!(compressed, length)),
  BROTLI: (compressed, length) => new Uint8Array(brotliDecompressSync(compressed, { maxOutputLength: length || 1 })),
};

export async function* readPages(file: AsyncBuffer, options: ColumnProjection): AsyncGenerator<ParquetPage> {
  const annotated = await parquetMetadataAsync(file, { initialFetchSize: FOOTER_GUESS_BYTES, geoparquet: false });
  const all = parquetSchema(annotated).children;
  const fileColumns = all.map(({ element }) => element.name);
  const names = projectColumns(fileColumns, options);
  const columns = all.flatMap((node, i) => {
    const name = names[i];
    if (name === undefined) return [];
    const write = createValueEncoder(node, { type: options.types.get(name), zone: options.zone });
    return { own: node.element.name, prefix: encodeText(`${JSON.stringify(name)}:`), write };
  });
  const metadata = stripAnnotations(annotated);
  const readOptions = { file, metadata, compressors: CODECS, utf8: false, parsers: { stringFromBytes } };

  let rowStart = 0;
  for (const group of metadata.row_groups) {
    const rowCount = Number(group.num_rows);
    const chunks = new Map(columns.map(({ own }) => [own, [] as ArrayLike<unknown>[]]));
    if (estimateBytes(group, chunks) > getHeapStatistics().heap_size_limit) throw new SidejoinError(GROUP_TOO_LARGE);
    await parquetRead({
      ...readOptions,
      columns: [...chunks.keys()],
      rowStart,
      rowEnd: rowStart + rowCount,
      onChunk: ({ columnName, columnData }) => chunks.get(columnName)!.push(columnData),
    });
    const cells = columns.map(({ own }) => createCursor(chunks.get(own)!, rowCount));
    for (let row = 0; row < rowCount; ) {
      const texts: string[] = [];
      for (let length = 0; row < rowCount && length < PAGE_BYTES; row++) {
        let text = "{";
        for (let i = 0; i < columns.length; i++)
          text += (i > 0 ? "," : "") + columns[i]!.prefix + columns[i]!.write(cells[i]!());
        texts.push(`${text}}`);
        length += text.length;
      }
      yield createPage(texts);
    }
    rowStart += rowCount;
  }
}

/** Returns a lower bound on the chosen columns' decoded size. Much is in typed arrays, which V8 does not limit. */
function estimateBytes(group: RowGroup, chosen: ReadonlyMap<string, unknown>): number {
  return group.columns.reduce((sum, { meta_data: chunk }) => {
    if (!chunk || !chosen.has(chunk.path_in_schema[0]!)) return sum;
    return sum + Math.max(Number(chunk.num_values) * 4, Number(chunk.total_uncompressed_size));
  }, 0);
}

/** Returns the name that each of the file's columns has in a row, or undefined for a column that is not read. */
function projectColumns(own: readonly string[], projection: ColumnProjection): (string | undefined)[] {
  const { keyColumns, otherColumns, keepsAll } = projection;
  const find = createColumnFinder(own);
  const findRootColumn = (name: string): string => (find(name) >= 0 ? name : String(parsePath(name)?.[0] ?? name));
  const keys = keyColumns.map(findRootColumn);
  checkUniqueColumns(own);
  if (keys.some((name) => find(name) < 0)) throw createMissingColumnsError(keys, own);
  const named = [...otherColumns.map(findRootColumn), ...keys];
  return respell(own, named).map((name) => (keepsAll || named.includes(name) ? name : undefined));
}

/** Returns a function that returns a column's next value on each call. */
function createCursor(chunks: readonly ArrayLike<unknown>[], rowCount: number): () => unknown {
  const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  if (length !== rowCount) throw new Error(`a column has ${length} values for ${rowCount} rows`);
  let [chunk, at] = [0, 0];
  return () => {
    for (; at === chunks[chunk]!.length; chunk++) at = 0;
    return chunks[chunk]![at++];
  };
}

/** Packs rows into a page. Each text is a byte string, with one byte per character. */
function createPage(texts: readonly string[]): ParquetPage {
  const spans = new Uint32Array(texts.length * 2);
  let length = 0;
  for (const [i, { length: size }] of texts.entries()) {
    spans[i * 2] = length;
    length += size;
    spans[i * 2 + 1] = length;
  }
  const text = Buffer.allocUnsafeSlow(length);
  text.write(texts.join(""), "latin1");
  return { text, spans };
}
