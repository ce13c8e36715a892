// Reads files as a change log. A position is a count of the records that were read, and their digest. So a file that
// has only grown is resumed where it was left, in any format and storage, and any other file is detected as a new log.
import { createHash, type Hash } from "node:crypto";
import * as z from "zod";
import { giveBack } from "../../base/pool.js";
import { type Frames, NO_FRAMES, sliceFrames } from "../../formats/frames.js";
import type { RowOrigin } from "../../formats/rows/row-writer.js";
import type { FileSelection } from "../../io/storage/selection.js";
import { Splicer } from "../../kernel/splicer.js";
import { type Feed, type FeedEvent, ONLY_PARTITION } from "../../model/feed.js";
import { type Rows, releaseRows } from "../../model/row.js";
import type { SourceContext } from "../context.js";
import { caughtUpWhenQuiet } from "../quiet-feed.js";

/** A page of records, which is valid until the next page is requested. */
export interface FramePage {
  readonly frames: Frames;
  createOrigin(frames: Frames): RowOrigin;
}

export interface FileLog {
  readonly description: string;
  /** Whether the log can be read only once. */
  readonly isPipe: boolean;
  select(signal: AbortSignal): Promise<FileSelection>;
  readPages(selection: FileSelection, signal: AbortSignal): AsyncIterable<FramePage>;
}

const positionSchema = z.object({
  records: z.number(),
  /** The SHA-256 of the records' concatenated JSON. */
  digest: z.string(),
  /** The version of the files, once they have been read to their end. */
  version: z.string().optional(),
});

type FilePosition = z.output<typeof positionSchema>;

export function createFileFeed(log: FileLog, { decode, hasVersions, runtime }: SourceContext): Feed<Rows> {
  function* decodePage(frames: Frames, origin: RowOrigin, position?: FilePosition): Generator<FeedEvent<Rows>> {
    const items = decode(frames, origin);
    yield { kind: "items", partition: ONLY_PARTITION, position: position && JSON.stringify(position), items };
    releaseRows(items);
    if (items.bytes !== frames.bytes) giveBack(items.bytes);
  }

  async function* readPipe(signal: AbortSignal): AsyncGenerator<FeedEvent<Rows>> {
    for await (const { frames, createOrigin } of log.readPages(await log.select(signal), signal)) {
      yield* decodePage(frames, createOrigin(frames));
    }
  }

  /** Yields the changes after a position. Returns false, with none yielded, if the earlier records have changed. */
  async function* readFrom(
    from: FilePosition | undefined,
    selection: FileSelection,
    signal: AbortSignal,
  ): AsyncGenerator<FeedEvent<Rows>, boolean> {
    const hash = createHash("sha256");
    const known = from?.records ?? 0;
    let records = 0;
    const position = (): FilePosition => ({ records, digest: hash.copy().digest("base64url") });
    for await (const { frames, createOrigin } of log.readPages(selection, signal)) {
      const { length } = frames.lines;
      const old = Math.max(0, Math.min(length, known - records));
      records += hashRecords(hash, frames, 0, old);
      if (old > 0 && records === known && position().digest !== from!.digest) return false;
      if (old === length) continue;
      records += hashRecords(hash, frames, old, length);
      const fresh = sliceFrames(frames, old, length);
      yield* decodePage(fresh, createOrigin(fresh), position());
    }
    if (records >= known)
      yield* decodePage(NO_FRAMES, { locate: () => "" }, { ...position(), version: selection.version });
    return records >= known;
  }

  return {
    canReconnect: !log.isPipe,
    isBounded: !log.isPipe,
    async *read({ [ONLY_PARTITION]: stored }, signal) {
      // With versions, a lookup can tell when it must wait, so lookups may begin before a pipe ends.
      if (log.isPipe && hasVersions) return yield* caughtUpWhenQuiet(readPipe(signal), runtime.clock);
      if (log.isPipe) return yield* readPipe(signal);
      const from = stored === undefined ? undefined : positionSchema.parse(JSON.parse(stored));
      const selection = await log.select(signal);
      if (selection.version !== undefined && selection.version === from?.version) return;
      if (yield* readFrom(from, selection, signal)) return;
      const reason = `${log.description} no longer begins with the changes that were read from it`;
      yield { kind: "restarted", reason };
      yield* readFrom(undefined, selection, signal);
    },
  };
}

/** Adds a range of records to the hash, and returns their number. */
function hashRecords(hash: Hash, { bytes, spans }: Frames, from: number, to: number): number {
  if (from === to) return 0;
  const splicer = new Splicer();
  splicer.addSource(bytes);
  for (let record = from; record < to; record++) splicer.copy(spans[record * 2]!, spans[record * 2 + 1]!);
  const text = splicer.finish();
  hash.update(text);
  giveBack(text);
  return to - from;
}
