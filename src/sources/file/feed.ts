// Files as a log of changes. A position says how many records have been read, and what they were, so a file that has
// only grown is taken up where it was left, in any format and storage, and any other is known to be another log.
import { createHash, type Hash } from "node:crypto";
import * as z from "zod";
import type { Clock } from "../../base/clock.js";
import { giveBack } from "../../base/pool.js";
import type { ChangeDecoder } from "../../formats/cdc/registry.js";
import { type Frames, NO_FRAMES, sliceFrames } from "../../formats/frames.js";
import type { RowOrigin } from "../../formats/rows/row-writer.js";
import type { FileSelection } from "../../io/storage/selection.js";
import { Splicer } from "../../kernel/splicer.js";
import { type Feed, type FeedEvent, ONLY_PARTITION } from "../../model/feed.js";
import { type Rows, releaseRows } from "../../model/row.js";
import { caughtUpWhenQuiet } from "../quiet-feed.js";

/** Some records, which are good until the next are asked for. */
export interface FramePage {
  readonly frames: Frames;
  createOrigin(frames: Frames): RowOrigin;
}

export interface FileLog {
  readonly description: string;
  /** Whether it can be read only once. */
  readonly isPipe: boolean;
  /** Whether lookups can tell that they must wait, and so may begin before a pipe ends. */
  readonly hasVersions: boolean;
  select(signal: AbortSignal): Promise<FileSelection>;
  readPages(selection: FileSelection, signal: AbortSignal): AsyncIterable<FramePage>;
}

const positionSchema = z.object({
  records: z.number(),
  /** The SHA-256 of their JSON, end to end. */
  digest: z.string(),
  /** That of the files, once they have been read to their end. */
  version: z.string().optional(),
});

type FilePosition = z.output<typeof positionSchema>;

export function createFileFeed(log: FileLog, decode: ChangeDecoder, clock: Clock): Feed<Rows> {
  function* newsOf(frames: Frames, origin: RowOrigin, position?: FilePosition): Generator<FeedEvent<Rows>> {
    const items = decode(frames, origin);
    yield { kind: "items", partition: ONLY_PARTITION, position: position && JSON.stringify(position), items };
    releaseRows(items);
    if (items.bytes !== frames.bytes) giveBack(items.bytes);
  }

  async function* readPipe(signal: AbortSignal): AsyncGenerator<FeedEvent<Rows>> {
    for await (const { frames, createOrigin } of log.readPages(await log.select(signal), signal)) {
      yield* newsOf(frames, createOrigin(frames));
    }
  }

  /** It returns false, having given nothing, if the log does not begin with what was read before. */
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
      records += digest(hash, frames, 0, old);
      if (old > 0 && records === known && position().digest !== from!.digest) return false;
      if (old === length) continue;
      records += digest(hash, frames, old, length);
      const fresh = sliceFrames(frames, old, length);
      yield* newsOf(fresh, createOrigin(fresh), position());
    }
    if (records >= known) yield* newsOf(NO_FRAMES, { locate: () => "" }, { ...position(), version: selection.version });
    return records >= known;
  }

  return {
    canReconnect: !log.isPipe,
    isBounded: !log.isPipe,
    async *read({ [ONLY_PARTITION]: stored }, signal) {
      if (log.isPipe) return yield* log.hasVersions ? caughtUpWhenQuiet(readPipe(signal), clock) : readPipe(signal);
      const from = stored === undefined ? undefined : positionSchema.parse(JSON.parse(stored));
      const selection = await log.select(signal);
      if (selection.version !== undefined && selection.version === from?.version) return;
      if (yield* readFrom(from, selection, signal)) return;
      yield {
        kind: "restarted",
        reason: `${log.description} no longer begins with the changes that were read from it`,
      };
      yield* readFrom(undefined, selection, signal);
    },
  };
}

/** It gives the number of records. */
function digest(hash: Hash, { bytes, spans }: Frames, from: number, to: number): number {
  if (from === to) return 0;
  const splicer = new Splicer();
  splicer.addSource(bytes);
  for (let record = from; record < to; record++) splicer.copy(spans[record * 2]!, spans[record * 2 + 1]!);
  const text = splicer.finish();
  hash.update(text);
  giveBack(text);
  return to - from;
}
