// A Parquet file's rows as JSON, a row group at a time. hyparquet only decodes: see values.ts.

import { getHeapStatistics } from "node:v8";
import { brotliDecompressSync, gunzipSync } from "node:zlib";
import {
  type AsyncBuffer,
  type Compressors,
  parquetMetadataAsync,
  parquetRead,
  parquetSchema,
  type RowGroup,
} from "hyparquet";
import { compressors } from "hyparquet-compressors";
import { encodeText } from "../../base/bytes.js";
import { SidejoinError } from "../../base/errors.js";
import { parsePath } from "../../base/path.js";
import { createColumnFinder, describeMissingColumns, refuseRepeats, respell } from "../column-names.js";
import type { ColumnProjection } from "../contract.js";
import { GROUP_TOO_LARGE, type ParquetPage } from "./protocol.js";
import { createValueEncoder, stringFromBytes, withoutAnnotations } from "./values.js";

const FOOTER_GUESS_BYTES = 1 << 16;
/** As a chunk of text. */
const PAGE_BYTES = 1 << 17;

/** Where Node has a codec, its own is several times as fast. */
const CODECS: Compressors = {
  ...compressors,
  GZIP: (packed, length) => new Uint8Array(gunzipSync(packed, { maxOutputLength: length || 1 })),
  // It cannot read an empty page.
  LZ4_RAW: (packed, length) => (length === 0 ? new Uint8Array() : compressors.LZ4_RAW!(packed, length)),
  BROTLI: (packed, length) => new Uint8Array(brotliDecompressSync(packed, { maxOutputLength: length || 1 })),
};

export async function* readPages(file: AsyncBuffer, options: ColumnProjection): AsyncGenerator<ParquetPage> {
  const annotated = await parquetMetadataAsync(file, { initialFetchSize: FOOTER_GUESS_BYTES, geoparquet: false });
  const all = parquetSchema(annotated).children;
  const names = chosenOf(
    all.map(({ element }) => element.name),
    options,
  );
  const columns = all.flatMap((node, i) => {
    const name = names[i];
    if (name === undefined) return [];
    const write = createValueEncoder(node, { type: options.types.get(name), zone: options.zone });
    return { own: node.element.name, lead: encodeText(`${JSON.stringify(name)}:`), write };
  });
  const metadata = withoutAnnotations(annotated);
  const reading = { file, metadata, compressors: CODECS, utf8: false, parsers: { stringFromBytes } };

  let rowStart = 0;
  for (const group of metadata.row_groups) {
    const rowCount = Number(group.num_rows);
    const chunks = new Map(columns.map(({ own }) => [own, [] as ArrayLike<unknown>[]]));
    if (sizeOf(group, chunks) > getHeapStatistics().heap_size_limit) throw new SidejoinError(GROUP_TOO_LARGE);
    await parquetRead({
      ...reading,
      columns: [...chunks.keys()],
      rowStart,
      rowEnd: rowStart + rowCount,
      onChunk: ({ columnName, columnData }) => chunks.get(columnName)!.push(columnData),
    });
    const cells = columns.map(({ own }) => cursorOf(chunks.get(own)!, rowCount));
    for (let row = 0; row < rowCount; ) {
      const texts: string[] = [];
      for (let length = 0; row < rowCount && length < PAGE_BYTES; row++) {
        let text = "{";
        for (let i = 0; i < columns.length; i++)
          text += (i > 0 ? "," : "") + columns[i]!.lead + columns[i]!.write(cells[i]!());
        texts.push(`${text}}`);
        length += text.length;
      }
      yield pageOf(texts);
    }
    rowStart += rowCount;
  }
}

/** At least what some columns take once they are decoded. Much of that is in typed arrays, which no limit of V8's bounds. */
function sizeOf(group: RowGroup, chosen: ReadonlyMap<string, unknown>): number {
  const columns = group.columns.flatMap(({ meta_data: one }) => (one && chosen.has(one.path_in_schema[0]!) ? one : []));
  return columns.reduce(
    (sum, one) => sum + Math.max(Number(one.num_values) * 4, Number(one.total_uncompressed_size)),
    0,
  );
}

/** For each of the file's columns its name in a row, or undefined if it is not read. */
function chosenOf(
  own: readonly string[],
  { keyColumns, otherColumns, keepsAll }: ColumnProjection,
): (string | undefined)[] {
  const find = createColumnFinder(own);
  const columnOf = (name: string): string => (find(name) >= 0 ? name : String(parsePath(name)?.[0] ?? name));
  const keys = keyColumns.map(columnOf);
  refuseRepeats(own);
  if (keys.some((name) => find(name) < 0)) throw describeMissingColumns(keys, own);
  const named = [...otherColumns.map(columnOf), ...keys];
  return respell(own, named).map((name) => (keepsAll || named.includes(name) ? name : undefined));
}

/** What gives a column's values in turn. */
function cursorOf(chunks: readonly ArrayLike<unknown>[], rowCount: number): () => unknown {
  const length = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  if (length !== rowCount) throw new Error(`a column has ${length} values for ${rowCount} rows`);
  let [chunk, at] = [0, 0];
  return () => {
    for (; at === chunks[chunk]!.length; chunk++) at = 0;
    return chunks[chunk]![at++];
  };
}

/** The texts are bytes, one to a character. */
function pageOf(texts: readonly string[]): ParquetPage {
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
