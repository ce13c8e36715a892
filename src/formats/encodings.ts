// Turns a file's bytes into UTF-8. Gzip is detected by its magic bytes, and the encoding by a byte order mark.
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

/** A byte stream, and what its first bytes reveal about it. */
export interface Decompressed {
  /** The whole stream, decompressed if it was gzipped. */
  readonly chunks: Chunks;
  readonly wasGzipped: boolean;
  /** The encoding that a byte order mark names. */
  readonly bomEncoding: string | undefined;
  /** The name of the binary format, if the stream is not text. */
  readonly binary: string | undefined;
}

/** Decompresses a stream if it is gzipped. Resolves as soon as enough bytes have arrived to identify it. */
export async function decompress(source: Chunks): Promise<Decompressed> {
  const raw = await peek(source, (head) => isPartialPrefix(head, GZIP));
  const wasGzipped = startsWith(raw.head, GZIP);
  const { head, chunks } = await peek(
    wasGzipped ? gunzip(raw.chunks) : raw.chunks,
    (start) => BYTE_ORDER_MARKS.some(({ mark }) => isPartialPrefix(start, mark)) || mayBeBinary(start),
  );
  const bomEncoding = BYTE_ORDER_MARKS.find(({ mark }) => startsWith(head, mark))?.encoding;
  return { chunks, wasGzipped, bomEncoding, binary: detectBinaryFormat(head) };
}

/** One encoding, or UTF-8 and a fallback for text that turns out not to be UTF-8. */
export type Encoding = string | readonly [utf8: string, otherwise: string];

/** Transcodes to UTF-8. UTF-8 input passes through unchecked, since the kernel validates each event or row. */
export async function* decode({ chunks, bomEncoding }: Decompressed, encoding: Encoding = "utf-8"): Chunks {
  const createDecoder = (name: string): NativeDecoder => new TextDecoder(name, { fatal: true, ignoreBOM: true });
  const declared = bomEncoding ?? encoding;
  let decoder = typeof declared === "string" ? createDecoder(declared) : undefined;
  let bomBytes = BYTE_ORDER_MARKS.find((one) => one.encoding === bomEncoding)?.mark.length ?? 0;
  for await (const chunk of chunks) {
    const text = chunk.subarray(bomBytes);
    bomBytes = 0;
    // The first chunk with a NUL or a non-ASCII byte decides the encoding.
    if (decoder === undefined && (!isAscii(text) || text.includes(0)))
      decoder = createDecoder(declared[startsAsUtf8(text) ? 0 : 1]!);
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

/** Decodes a small file that is not gzipped. @throws SidejoinError if it is not valid text. */
export function decodeWhole(bytes: Buffer): string {
  const bom = BYTE_ORDER_MARKS.find(({ mark }) => startsWith(bytes, mark));
  const decoder = new TextDecoder(bom?.encoding ?? "utf-8", { fatal: true });
  return transcode(decoder, bytes) + transcode(decoder, undefined);
}

/** Converts a text that has a byte order mark to UTF-8 without it. @throws SidejoinError if transcoding fails. */
export function stripByteOrderMark(bytes: Buffer): Buffer {
  const bom = bytes[0]! < 0x80 ? undefined : BYTE_ORDER_MARKS.find(({ mark }) => startsWith(bytes, mark));
  if (bom === undefined) return bytes;
  return bom.encoding === "utf-8" ? bytes.subarray(bom.mark.length) : Buffer.from(decodeWhole(bytes));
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

async function peek(chunks: Chunks, needsMore: (head: Buffer) => boolean): Promise<{ head: Buffer; chunks: Chunks }> {
  const iterator = chunks[Symbol.asyncIterator]();
  let head = NO_BYTES;
  while (needsMore(head)) {
    const next = await iterator.next();
    if (next.done) break;
    head = head.length === 0 ? next.value : Buffer.concat([head, next.value]);
  }
  let first: Buffer | undefined = head;
  // This is not a generator, because a generator that was never started would not close its source.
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
    // A failure on either side destroys the stream, so it is thrown here.
    yield* pipeline(chunks, createGunzip({ chunkSize: 1 << 18 }), () => {});
  } catch (error) {
    if (!(error as NodeJS.ErrnoException).code?.startsWith("Z_")) throw error;
    throw new SidejoinError(`The gzip data is damaged or cut short (${getMessage(error)}). Get a whole copy.`);
  }
}

function isPartialPrefix(head: Buffer, prefix: Buffer): boolean {
  return head.length < prefix.length && startsWith(prefix, head);
}

function startsWith(bytes: Buffer, prefix: Buffer): boolean {
  return bytes.subarray(0, prefix.length).equals(prefix);
}
