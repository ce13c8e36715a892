// The feeds of a table that follows its database: its changes, or the keys that its cache must drop.

import { randomUUID } from "node:crypto";
import { sleep } from "../../../base/clock.js";
import type { BackoffPolicy } from "../../../base/retry/backoff.js";
import { computeBackoffMs } from "../../../base/retry/backoff.js";
import type { FeedEvent, InvalidatedKeys, Positions } from "../../../model/feed.js";
import { CAUGHT_UP, ONLY_PARTITION } from "../../../model/feed.js";
import type { Key } from "../../../model/key.js";
import type { Rows } from "../../../model/row.js";
import { Op } from "../../../model/row.js";
import { HAS_KEY } from "../../../model/status.js";
import { ResultBuilder } from "../../result-builder.js";
import type { FollowedSource, KeyPage } from "./log-reader.js";
import { LogReader, TABLE_ALTERED } from "./log-reader.js";

/** A feed's position. Every later release must still read it. Without an offset, the table must be read whole. */
interface FeedPosition {
  /** The replica's name, which is that of its slot in PostgreSQL. */
  readonly id: string;
  /** The digests of the table in the database, and of the options that shape its rows here. */
  readonly schema?: string;
  readonly offset?: string;
}

/** While the table is quiet, the position is still stored this often, so that the server can discard its log. */
const IDLE_SAVE_MS = 10_000;
/** A log that can never be read must not make the whole table be read without pause. */
const REBUILD_BACKOFF: BackoffPolicy = { firstMs: 50, maxMs: 60_000, jitter: [1, 1] };
const LOG_GAP = "its log does not reach back to the last change that was applied";

const createReplicaId = (): string => `sidejoin_${randomUUID().replaceAll("-", "")}`;

export async function* readChanges(
  source: FollowedSource,
  from: Positions,
  signal: AbortSignal,
): AsyncGenerator<FeedEvent<Rows>> {
  const { context } = source;
  const { clock } = context.runtime;
  // A table whose source has been changed may have the position of another kind of feed.
  const stored = from[ONLY_PARTITION];
  const isDurable = context.storedAs !== undefined;
  const describeSchema = (reader: LogReader): string => `${reader.schema} ${context.storedAs ?? ""}`;
  let position: FeedPosition = stored?.startsWith('{"id":') ? JSON.parse(stored) : { id: createReplicaId() };
  let rebuildsInARow = 0;
  const createItems = (items: Rows): FeedEvent<Rows> => ({ kind: "items", partition: ONLY_PARTITION, items });
  const moveTo = (next: FeedPosition): FeedEvent<Rows> => {
    position = next;
    const items = withOps(new ResultBuilder(context).toPage(), () => Op.none);
    return { kind: "items", partition: ONLY_PARTITION, items, position: JSON.stringify(next) };
  };

  async function findRebuildReason(reader: LogReader): Promise<string | undefined> {
    if (position.offset === undefined) return "it has not been read whole";
    if (position.schema !== describeSchema(reader)) return TABLE_ALTERED;
    return (await reader.canResume(position.offset)) ? undefined : LOG_GAP;
  }

  async function* rebuild(reader: LogReader, reason: string): AsyncGenerator<FeedEvent<Rows>> {
    const { id } = position;
    yield { kind: "snapshotBegun", reason };
    if (rebuildsInARow++ > 0) await sleep(clock, computeBackoffMs(REBUILD_BACKOFF, rebuildsInARow - 2), signal);
    // The id is stored before the slot is created, so that a crash leaves no slot that nobody knows of.
    yield moveTo({ id });
    const pages = reader.snapshot(true);
    let next = await pages.next();
    for (; !next.done; next = await pages.next()) yield createItems(withOps(next.value, () => Op.snapshot));
    yield { kind: "snapshotEnded" };
    yield moveTo({ id, schema: describeSchema(reader), offset: next.value });
  }

  /** Reads the changed keys' rows. A key that has none is deleted. */
  async function* readRows(reader: LogReader, { cells, rows: changed }: KeyPage): AsyncGenerator<FeedEvent<Rows>> {
    const rows = await reader.limit(source.select(cells, reader.signal));
    const found = new Set(listKeys(rows));
    yield createItems(withOps(rows, () => Op.upsert));
    if (listKeys(changed).some((key) => !found.has(key)))
      yield createItems(withOps(changed, (row) => (found.has(changed.keys.keyAt(row)) ? Op.none : Op.delete)));
  }

  /** Applies the log's changes, and returns why the table must be read again. */
  async function* follow(reader: LogReader): AsyncGenerator<FeedEvent<Rows>, string | undefined> {
    let [wasCaughtUp, savedAtMs] = [false, clock.now()];
    for await (const { pages, offset, isCaughtUp, rebuildReason } of reader.follow(position.offset!)) {
      if (rebuildReason !== undefined) return rebuildReason;
      let isSaveDue = clock.now() - savedAtMs >= IDLE_SAVE_MS;
      for (const page of pages) {
        yield* readRows(reader, page);
        isSaveDue = true;
      }
      if (isSaveDue && offset !== position.offset) {
        yield moveTo({ ...position, offset });
        reader.acknowledge(offset);
        savedAtMs = clock.now();
      }
      if (isCaughtUp) rebuildsInARow = 0;
      if (isCaughtUp && !wasCaughtUp) yield CAUGHT_UP;
      wasCaughtUp = isCaughtUp;
    }
    return undefined;
  }

  for (let reason: string | undefined; ; ) {
    const reader = new LogReader(source, signal);
    try {
      const warnings = await reader.open(isDurable ? position.id : createReplicaId(), isDurable);
      if (stored === undefined && reason === undefined) for (const warning of warnings) context.warn(warning);
      reason ??= await findRebuildReason(reader);
      if (reason !== undefined) yield* rebuild(reader, reason);
      reason = yield* follow(reader);
    } finally {
      reader.close();
    }
  }
}

/** Follows the log from its current end. */
export async function* readInvalidations(
  source: FollowedSource,
  signal: AbortSignal,
): AsyncGenerator<FeedEvent<InvalidatedKeys>> {
  for (;;) {
    const reader = new LogReader(source, signal);
    try {
      await reader.open(createReplicaId(), false);
      const offset = (await reader.snapshot(false).next()).value as string;
      // Whatever was cached before this offset may have changed.
      yield { kind: "items", partition: ONLY_PARTITION, items: undefined };
      yield CAUGHT_UP;
      for await (const batch of reader.follow(offset)) {
        if (batch.rebuildReason !== undefined) break;
        for (const page of batch.pages) yield { kind: "items", partition: ONLY_PARTITION, items: listKeys(page.rows) };
        reader.acknowledge(batch.offset);
      }
    } finally {
      reader.close();
    }
  }
}

/** Returns the distinct keys of the rows that are usable. */
function listKeys({ keys, faults }: Rows): Key[] {
  return [...new Set(keys.keysAt(keys.keyedSlots().filter((row) => !faults.has(row))))];
}

/** Makes rows into changes. A row with a null in its key changes nothing, since no lookup finds it. */
function withOps(rows: Rows, chooseOp: (row: number) => Op): Rows {
  return { ...rows, ops: rows.keys.statuses.map((status, row) => (status === HAS_KEY ? chooseOp(row) : Op.none)) };
}
