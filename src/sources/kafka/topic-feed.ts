// A whole topic as a feed: all its partitions, outside any group.
import * as z from "zod";
import { RequestError } from "../../base/errors.js";
import { giveBack } from "../../base/pool.js";
import { OutageBackoff } from "../../base/retry/outage-backoff.js";
import { Cluster, type ClusterContext } from "../../kafka/cluster.js";
import { Isolation, listOffsets, type Offsets } from "../../kafka/offsets.js";
import { describeTopic, type TopicOptions } from "../../kafka/options.js";
import { TopicReader } from "../../kafka/topic-reader.js";
import { CAUGHT_UP, type Feed, type FeedEvent, type Positions } from "../../model/feed.js";
import type { LogRecords } from "../../model/log-records.js";

/** Long enough for a change of leader, and for a try that is slow. Anything longer is the outage of whoever follows the feed. */
const OUTAGE = { failingMs: 300, silentMs: 4000 };
/** Kafka's default for how long a transaction may stay open. */
const TRANSACTION_WAIT_MS = 60_000;
const MAX_RECORDS = 2000;

/** `atMs` is when it was reached. */
const positionSchema = z.object({ offset: z.number(), topicId: z.string(), atMs: z.number() });
type TopicPosition = z.output<typeof positionSchema>;

export interface TopicFeedOptions {
  /** For a partition that has no position. */
  readonly from: "earliest" | "latest";
  /** Told of each connection. */
  onOpen?(cluster: Cluster): Promise<void>;
}

export function createTopicFeed(
  options: TopicOptions,
  site: ClusterContext,
  { from, onOpen }: TopicFeedOptions,
): Feed<LogRecords>["read"] {
  let followedAtMs = -Infinity;
  let wasWhole = false;
  async function* read(positions: Positions, signal: AbortSignal): AsyncGenerator<FeedEvent<LogRecords>> {
    const cluster = await Cluster.open(options, site);
    const backoff = new OutageBackoff(describeTopic(options), site.runtime);
    backoff.limitMs = OUTAGE.failingMs;
    const reader = new TopicReader(cluster, backoff, OUTAGE.silentMs);
    const close = (): void => {
      reader.close();
      cluster.close();
    };
    signal.addEventListener("abort", close);
    try {
      await onOpen?.(cluster);
      const partitions = [...cluster.leaders.keys()];
      const [firsts, ends] = [
        await listOffsets(cluster, partitions, "earliest"),
        await listOffsets(cluster, partitions, "latest", { isolation: Isolation.uncommitted }),
      ];
      const stored = new Map(
        Object.entries(positions).map(([partition, text]) => [
          Number(partition),
          positionSchema.parse(JSON.parse(text)),
        ]),
      );
      const loss = await lossOf(cluster, stored, { firsts, ends, followedAtMs });
      if (loss !== undefined) yield { kind: "restarted", reason: `${describeTopic(options)} ${loss}` };
      const kept = Array.from(
        loss === undefined ? stored : [],
        ([partition, { offset }]) => [partition, offset] as const,
      );
      if (loss !== undefined) wasWhole = false;
      // A table's committed rows may lie beyond a transaction that is open. Once it has been whole, that is only lag.
      const goals = from === "latest" || wasWhole ? await listOffsets(cluster, partitions, "latest") : ends;
      reader.add(new Map([...(from === "latest" ? goals : firsts), ...kept]));
      try {
        for await (const waitForRecords of newsOf(reader, goals, signal)) {
          wasWhole ||= waitForRecords === CAUGHT_UP;
          yield waitForRecords;
        }
      } finally {
        followedAtMs = site.runtime.clock.wallTime();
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
  stored: ReadonlyMap<number, TopicPosition>,
  { firsts, ends, followedAtMs }: { readonly firsts: Offsets; readonly ends: Offsets; readonly followedAtMs: number },
): Promise<string | undefined> {
  const all = [...stored];
  if (all.some(([, { topicId }]) => topicId !== cluster.topicId)) return "has been made anew";
  if (!all.every(([partition, { offset }]) => offset >= firsts.get(partition)! && offset <= ends.get(partition)!))
    return "no longer has the offsets at which it was left";
  if (all.every(([partition, { offset }]) => offset === ends.get(partition))) return undefined;
  const awayMs = cluster.runtime.clock.wallTime() - Math.max(followedAtMs, ...all.map(([, { atMs }]) => atMs));
  return awayMs > ((await cluster.tombstoneLifeMs()) ?? Infinity)
    ? "may have dropped tombstones since it was left"
    : undefined;
}

/** A partition is told of at the start, with its records, and whenever it catches up or falls behind. */
async function* newsOf(reader: TopicReader, ends: Offsets, signal: AbortSignal): AsyncGenerator<FeedEvent<LogRecords>> {
  const { buffers, cluster } = reader;
  const { topicId } = cluster;
  const told = new Map<number, boolean>();
  const isReached = goalOf(reader, ends);
  for (let hasCaughtUp = false; !signal.aborted; ) {
    if (cluster.leaders.length > buffers.size) throw new RequestError("it has been given more partitions");
    const changed = [...buffers.values()].find(({ partition, isCaughtUp }) => told.get(partition) !== isCaughtUp);
    const items = changed?.nothing() ?? reader.take(MAX_RECORDS);
    if (items !== undefined) {
      const { isCaughtUp } = buffers.get(items.partition)!;
      told.set(items.partition, isCaughtUp);
      yield {
        kind: "items",
        partition: String(items.partition),
        position: JSON.stringify({
          offset: items.nextOffset,
          topicId,
          atMs: Math.floor(cluster.runtime.clock.wallTime()),
        } satisfies TopicPosition),
        items,
        isBehind: !isCaughtUp,
      };
      giveBack(items.bytes);
    }
    if (!hasCaughtUp && told.size === ends.size && isReached()) {
      hasCaughtUp = true;
      yield CAUGHT_UP;
    } else if (items === undefined) await reader.waitForRecords();
  }
}

/** It gives what says whether some offsets have been read up to, or a transaction has stood in the way for too long. */
function goalOf({ buffers, cluster: { topic, runtime } }: TopicReader, ends: Offsets): () => boolean {
  let heldUpAtMs: number | undefined;
  return () => {
    const short = [...buffers.values()].filter(({ partition, position }) => position < ends.get(partition)!);
    if (short.length === 0 || short.some(({ isBehind }) => isBehind)) return short.length === 0;
    if (heldUpAtMs === undefined)
      runtime.warn(`Topic "${topic}" is whole only once a transaction in it has ended. Waiting.`);
    heldUpAtMs ??= runtime.clock.now();
    if (runtime.clock.now() - heldUpAtMs < TRANSACTION_WAIT_MS) return false;
    runtime.warn(
      `Topic "${topic}" still has an open transaction. Until it ends, the rows that came after it are missed.`,
    );
    return true;
  };
}
