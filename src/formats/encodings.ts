// From a file's bytes to UTF-8 text: gzip is known by its first bytes, and the encoding by a byte order mark.
import { isAscii } from "node:buffer";
import { pipeline } from "node:stream";
import { createGunzip } from "node:zlib";
import { NO_BYTES } from "../base/bytes.js";
import { getMessage, SidejoinError } from "../base/errors.js";
import { detectBinaryFormat, mayBeBinary } from "./signatures.js";

export type Chunks = AsyncIterable<Buffer>;
type NativeDecoder = InstanceType<typeof TextDecoder>;

const GZIP = Buffer.of(0x1f, 0x8b);
const BYTE_ORDER_MARKS = [
  { encoding: "utf-8", mark: Buffer.of(0xef, 0xbb, 0xbf) },
  { encoding: "utf-16le", mark: Buffer.of(0xff, 0xfe) },
  { encoding: "utf-16be", mark: Buffer.of(0xfe, 0xff) },
];

/** What some bytes turn out to be. */
export interface Decompressed {
  /** All of them, gunzipped if need be. */
  readonly chunks: Chunks;
  readonly wasGzipped: boolean;
  /** The encoding that a byte order mark names. */
  readonly bomEncoding: string | undefined;
  /** The format, if they are no text. */
  readonly binary: string | undefined;
}

/** It waits for no more bytes than it takes to tell. */
export async function decompress(given: Chunks): Promise<Decompressed> {
  const packed = await peek(given, (head) => mayBecome(head, GZIP));
  const wasGzipped = startsWith(packed.head, GZIP);
  const { head, chunks } = await peek(
    wasGzipped ? gunzip(packed.chunks) : packed.chunks,
    (start) => BYTE_ORDER_MARKS.some(({ mark }) => mayBecome(start, mark)) || mayBeBinary(start),
  );
  const bomEncoding = BYTE_ORDER_MARKS.find(({ mark }) => startsWith(head, mark))?.encoding;
  return { chunks, wasGzipped, bomEncoding, binary: detectBinaryFormat(head) };
}

/** One encoding, or UTF-8 and the one that a text has if it is not that. */
export type Encoding = string | readonly [utf8: string, otherwise: string];

/** UTF-8 passes through unchecked, since the kernel checks each event or row by itself. */
export async function* decode({ chunks, bomEncoding }: Decompressed, encoding: Encoding = "utf-8"): Chunks {
  const decoderOf = (name: string): NativeDecoder => new TextDecoder(name, { fatal: true, ignoreBOM: true });
  const known = bomEncoding ?? encoding;
  let decoder = typeof known === "string" ? decoderOf(known) : undefined;
  let markBytes = BYTE_ORDER_MARKS.find((one) => one.encoding === bomEncoding)?.mark.length ?? 0;
  for await (const chunk of chunks) {
    const text = chunk.subarray(markBytes);
    markBytes = 0;
    // The first text beyond ASCII decides.
    if (decoder === undefined && (!isAscii(text) || text.includes(0)))
      decoder = decoderOf(known[startsAsUtf8(text) ? 0 : 1]!);
    yield decoder === undefined || decoder.encoding === "utf-8" ? text : Buffer.from(transcode(decoder, text));
  }
  if (decoder !== undefined && decoder.encoding !== "utf-8") yield Buffer.from(transcode(decoder, undefined));
}

function startsAsUtf8(text: Buffer): boolean {
  try {
    return !new TextDecoder("utf-8", { fatal: true }).decode(text, { stream: true }).includes("\0");
  } catch {
    return false;
  }
}

/** As `decode`, for a small file that is not gzipped. @throws SidejoinError if it is no text. */
export function decodeWhole(bytes: Buffer): string {
  const marked = BYTE_ORDER_MARKS.find(({ mark }) => startsWith(bytes, mark));
  const decoder = new TextDecoder(marked?.encoding ?? "utf-8", { fatal: true });
  return transcode(decoder, bytes) + transcode(decoder, undefined);
}

/** A whole text as UTF-8, if a byte order mark says what it is. @throws SidejoinError if it is not that. */
export function stripByteOrderMark(bytes: Buffer): Buffer {
  const marked = bytes[0]! < 0x80 ? undefined : BYTE_ORDER_MARKS.find(({ mark }) => startsWith(bytes, mark));
  if (marked === undefined) return bytes;
  return marked.encoding === "utf-8" ? bytes.subarray(marked.mark.length) : Buffer.from(decodeWhole(bytes));
}

export function isEncoding(name: string): boolean {
  try {
    return Boolean(new TextDecoder(name));
  } catch {
    return false;
  }
}

function transcode(decoder: NativeDecoder, bytes: Buffer | undefined): string {
  try {
    // Without `stream`, Node 20 reads Windows-1252 as Latin-1.
    return decoder.decode(bytes, { stream: bytes !== undefined });
  } catch {
    throw new SidejoinError(`The text is not ${decoder.encoding}. Save it as UTF-8, or set "encoding" to what it is.`);
  }
}

async function peek(chunks: Chunks, wantsMore: (head: Buffer) => boolean): Promise<{ head: Buffer; chunks: Chunks }> {
  const iterator = chunks[Symbol.asyncIterator]();
  let head = NO_BYTES;
  while (wantsMore(head)) {
    const next = await iterator.next();
    if (next.done) break;
    head = head.length === 0 ? next.value : Buffer.concat([head, next.value]);
  }
  let first: Buffer | undefined = head;
  // No generator, since one that was never started would not close its source.
  const all: AsyncIterator<Buffer> = {
    next() {
      const value = first;
      first = undefined;
      return value === undefined ? iterator.next() : Promise.resolve({ value });
    },
    return: iterator.return?.bind(iterator),
  };
  return { head, chunks: { [Symbol.asyncIterator]: () => all } };
}

async function* gunzip(chunks: Chunks): Chunks {
  try {
    // A failure on either side destroys the stream, and so comes out of the loop.
    yield* pipeline(chunks, createGunzip({ chunkSize: 1 << 18 }), () => {});
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).code?.startsWith("Z_")) throw error;
    throw new SidejoinError(`The gzip data is damaged or cut short (${getMessage(error)}). Get a whole copy.`);
  }
}

function mayBecome(head: Buffer, prefix: Buffer): boolean {
  return head.length < prefix.length && startsWith(prefix, head);
}

function startsWith(bytes: Buffer, prefix: Buffer): boolean {
  return bytes.subarray(0, prefix.length).equals(prefix);
}
