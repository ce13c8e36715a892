// A Kafka topic as a table's log of changes.
import * as z from "zod";
import { Fault } from "../core/errors.js";
import { type LogRecords, Null } from "../core/log-records.js";
import { Op, type Rows, releaseRows } from "../core/row.js";
import type { Source } from "../core/table.js";
import { TOMBSTONE } from "../records/formats/faults.js";
import { framesOfRecords } from "../streams/kafka/arrivals.js";
import { Cluster, describe } from "../streams/kafka/cluster.js";
import { topicOptions } from "../streams/kafka/options.js";
import { topicFeed } from "../streams/kafka/topic-feed.js";
import type { SourceContext } from "./context.js";
import { commonOptions } from "./options.js";

export const kafkaOptions = z.strictObject({ ...topicOptions, ...commonOptions });

export function kafkaSource(
  options: z.output<typeof kafkaOptions>,
  context: SourceContext,
  from: "earliest" | "latest" = "earliest",
): Source {
  let doubtsHistory = context.hasVersions;
  const onOpen = async (cluster: Cluster): Promise<void> => {
    const fix = "so the versions that it has dropped cannot be looked up. Give it cleanup.policy=delete.";
    if (doubtsHistory && (await cluster.tombstoneLifeMs()) !== undefined)
      context.runtime.warn(`${describe(options)} is compacted, ${fix}`);
    doubtsHistory = false;
  };
  const feed = topicFeed(options, context, { from, onOpen });
  return {
    description: describe(options),
    async connect() {
      const cluster = await Cluster.open(options, context);
      await onOpen(cluster).finally(() => cluster.close());
    },
    changes: {
      ...feed,
      async *read(positions, signal) {
        for await (const news of feed.read(positions, signal)) {
          if (news.kind !== "items") yield news;
          else {
            const items = changesOf(news.items, context);
            yield { ...news, items };
            releaseRows(items);
          }
        }
      },
    },
    close: async () => {},
  };
}

function changesOf(records: LogRecords, { decode, commitTimes, shaper, isCdc, runtime }: SourceContext): Rows {
  const { topic, partition, bytes, keys, nulls, offsets, timestamps } = records;
  const rows = decode(framesOfRecords(records, runtime.limits.maxEventBytes), { locate: String });
  const recordOf = (change: number): number => (isCdc ? Number(rows.locate(change)) : change);
  const faults = new Map(rows.faults);
  for (const [change, fault] of faults) {
    if (fault !== TOMBSTONE) continue;
    faults.delete(change);
    rows.ops![change] = Op.none;
  }
  const timeOf = (_: unknown, record: number): number => {
    const time = commitTimes!.fromTimestamp(timestamps[record]);
    if (time instanceof Fault && !faults.has(record)) faults.set(record, time);
    return time instanceof Fault ? Number.NaN : time;
  };
  const keyOf = (record: number): Buffer | undefined =>
    nulls[record]! & Null.key ? undefined : bytes.subarray(keys[record * 2], keys[record * 2 + 1]);
  const buried = [...nulls.keys()].filter((record) => nulls[record] === Null.value);
  return {
    ...rows,
    faults,
    times: commitTimes && !isCdc && shaper.version === undefined ? Float64Array.from(timestamps, timeOf) : rows.times,
    locate: (change) => `topic "${topic}", partition ${partition}, offset ${offsets[recordOf(change)]}`,
    records: { recordOf, keyOf, tombstones: buried.map((record) => ({ record, timeMs: timestamps[record]! })) },
  };
}
