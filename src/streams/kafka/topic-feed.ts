// A whole topic as a feed: all its partitions, outside any group.
import * as z from "zod";
import { SourceFailure } from "../../core/errors.js";
import { CAUGHT_UP, type Feed, type News, type Positions } from "../../core/feed.js";
import type { LogRecords } from "../../core/log-records.js";
import { Patience } from "../../core/patience.js";
import { giveBack } from "../../core/pool.js";
import { Cluster, type Site } from "./cluster.js";
import { Isolation, type Offsets, offsetsAt } from "./offsets.js";
import { describe, type TopicOptions } from "./options.js";
import { TopicReader } from "./topic-reader.js";

/** Long enough for a change of leader. Anything longer is the outage of whoever follows the feed. */
const PATIENCE_MS = 1000;
const MAX_RECORDS = 2000;

/** `atMs` is when it was reached. */
const positionSchema = z.object({ offset: z.number(), topicId: z.string(), atMs: z.number() });
type Position = z.output<typeof positionSchema>;

export interface TopicReading {
  /** For a partition that has no position. */
  readonly from: "earliest" | "latest";
  /** Told of each connection. */
  onOpen?(cluster: Cluster): Promise<void>;
}

export function topicFeed(options: TopicOptions, site: Site, { from, onOpen }: TopicReading): Feed<LogRecords>["read"] {
  let followedAtMs = -Infinity;
  async function* read(positions: Positions, signal: AbortSignal): AsyncGenerator<News<LogRecords>> {
    const cluster = await Cluster.open(options, site);
    // Whoever follows the feed tells of its outages.
    const patience = new Patience(describe(options), { ...site.runtime, warn() {} });
    const reader = new TopicReader(cluster, patience, PATIENCE_MS);
    const close = (): void => {
      reader.close();
      cluster.close();
    };
    signal.addEventListener("abort", close);
    try {
      await onOpen?.(cluster);
      const partitions = [...cluster.leaders.keys()];
      // Rows that are committed may lie beyond a transaction that is still open.
      const [firsts, ends] = [
        await offsetsAt(cluster, partitions, "earliest"),
        await offsetsAt(cluster, partitions, "latest", { isolation: Isolation.uncommitted }),
      ];
      const stored = new Map(
        Object.entries(positions).map(([partition, text]) => [
          Number(partition),
          positionSchema.parse(JSON.parse(text)),
        ]),
      );
      const loss = await lossOf(cluster, stored, { firsts, ends, followedAtMs });
      if (loss !== undefined) yield { kind: "restarted", reason: `${describe(options)} ${loss}` };
      const kept = Array.from(
        loss === undefined ? stored : [],
        ([partition, { offset }]) => [partition, offset] as const,
      );
      reader.add(new Map([...(from === "latest" ? await offsetsAt(cluster, partitions, from) : firsts), ...kept]));
      try {
        yield* newsOf(reader, ends, signal);
      } finally {
        followedAtMs = site.runtime.clock.now();
      }
    } finally {
      signal.removeEventListener("abort", close);
      close();
    }
  }
  return read;
}

/** Why going on from some positions could miss changes, if it could. */
async function lossOf(
  cluster: Cluster,
  stored: ReadonlyMap<number, Position>,
  { firsts, ends, followedAtMs }: { readonly firsts: Offsets; readonly ends: Offsets; readonly followedAtMs: number },
): Promise<string | undefined> {
  const all = [...stored];
  if (all.some(([, { topicId }]) => topicId !== cluster.topicId)) return "has been made anew";
  if (!all.every(([partition, { offset }]) => offset >= firsts.get(partition)! && offset <= ends.get(partition)!))
    return "no longer has the offsets at which it was left";
  if (all.every(([partition, { offset }]) => offset === ends.get(partition))) return undefined;
  const awayMs = cluster.runtime.clock.now() - Math.max(followedAtMs, ...all.map(([, { atMs }]) => atMs));
  return awayMs > ((await cluster.tombstoneLifeMs()) ?? Infinity)
    ? "may have dropped tombstones since it was left"
    : undefined;
}

/** A partition is told of at the start, with its records, and whenever it catches up or falls behind. */
async function* newsOf(reader: TopicReader, ends: Offsets, signal: AbortSignal): AsyncGenerator<News<LogRecords>> {
  const { backlogs, cluster } = reader;
  const { topicId } = cluster;
  const told = new Map<number, boolean>();
  let isHeldUp = false;
  for (let hasCaughtUp = false; !signal.aborted; ) {
    if (cluster.leaders.length > backlogs.size) throw new SourceFailure("it has been given more partitions");
    const changed = [...backlogs.values()].find(({ partition, isCaughtUp }) => told.get(partition) !== isCaughtUp);
    const items = changed?.nothing() ?? reader.take(MAX_RECORDS);
    if (items !== undefined) {
      const { isCaughtUp } = backlogs.get(items.partition)!;
      told.set(items.partition, isCaughtUp);
      yield {
        kind: "items",
        partition: String(items.partition),
        position: JSON.stringify({
          offset: items.nextOffset,
          topicId,
          atMs: Math.floor(cluster.runtime.clock.now()),
        } satisfies Position),
        items,
        isBehind: !isCaughtUp,
      };
      giveBack(items.bytes);
    }
    if (
      !hasCaughtUp &&
      told.size === ends.size &&
      [...ends].every(([partition, end]) => backlogs.get(partition)!.position >= end)
    ) {
      hasCaughtUp = true;
      yield CAUGHT_UP;
    } else if (items === undefined) {
      if (!hasCaughtUp && !isHeldUp && [...backlogs.values()].every(({ isBehind }) => !isBehind)) {
        isHeldUp = true;
        cluster.runtime.warn(`Topic "${cluster.topic}" is read only once a transaction in it has ended.`);
      }
      await reader.news();
    }
  }
}
