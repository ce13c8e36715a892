// Cache invalidation: follows a change log to find out which cached rows to drop.

import * as z from "zod";
import { name } from "../base/options.js";
import { changeOptions } from "../formats/cdc/options.js";
import { readFrames } from "../formats/frames.js";
import { LineFramer } from "../formats/json/line-framer.js";
import { tail } from "../io/files/tail.js";
import { STDIO } from "../io/storage/local.js";
import { isRemote, resolveLocalPath } from "../io/storage/location.js";
import { CAUGHT_UP, type Feed, type InvalidatedKeys, ONLY_PARTITION } from "../model/feed.js";
import { splitKey } from "../model/key.js";
import { Op, type Rows } from "../model/row.js";
import type { ChangelogSource, InvalidationSource } from "../model/source.js";
import { HAS_KEY } from "../model/status.js";
import { createIterableSource, iterableOptions } from "./code/iterable.js";
import type { SourceContext } from "./context.js";
import { createKafkaSource, kafkaOptions } from "./kafka/kafka.js";
import { createPushSource, pushOptions } from "./push.js";

const tailOptions = z.strictObject({
  type: z.literal("file"),
  path: name
    .refine((path) => !isRemote(path), "must be a local file, since no other can be followed as it grows.")
    .describe("A file of NDJSON, which is followed as it grows, or a pipe."),
});

export const invalidationOptions = z.strictObject({
  input: z
    .union([iterableOptions, z.discriminatedUnion("type", [tailOptions, kafkaOptions, pushOptions])], {
      error: "a change log, such as { type: file, path: changes.ndjson }",
    })
    .describe("The change log. In code it may be an async iterable."),
  ...changeOptions,
});

export type InvalidationOptions = z.output<typeof invalidationOptions>;

/** Returns the kind of a change log, which is read from its current end. Every thread can read a shareable log. */
export function findInvalidationLog(input: InvalidationOptions["input"]): {
  readonly isShareable?: boolean;
  readonly acceptsPushes?: boolean;
  open(context: SourceContext): Pick<ChangelogSource, "changes" | "description">;
} {
  switch (input.type) {
    case "file":
      return { open: (context) => createTailLog(input.path, context) };
    case "kafka":
      return { isShareable: true, open: (context) => createKafkaSource(input, context, "latest") };
    case "push":
      return { acceptsPushes: true, open: createPushSource };
    case "iterable":
      return { open: (context) => createIterableSource(input, context, false) };
  }
}

export function createLogInvalidations({ input }: InvalidationOptions, context: SourceContext): InvalidationSource {
  const { warn } = context;
  const { changes, description } = findInvalidationLog(input).open(context);
  let lastWarning: string | undefined;
  const warnIfNew = (message: string): void => {
    if (message !== lastWarning) warn(message);
    lastWarning = message;
  };
  // In the CDC formats, a delete precedes each tombstone. In other formats, only a table that has read the whole log
  // knows which row a tombstone deletes, so every key is invalidated.
  const findKeys = (rows: Rows): InvalidatedKeys =>
    !context.isCdc && rows.records?.tombstones.length ? undefined : findInvalidatedKeys(rows, warnIfNew);
  const invalidations: Feed<InvalidatedKeys> = {
    ...changes,
    async *read(from, signal) {
      for await (const feedEvent of changes.read(from, signal)) {
        yield feedEvent.kind === "items" ? { ...feedEvent, items: findKeys(feedEvent.items) } : feedEvent;
      }
    },
  };
  return { invalidations, description };
}

/**
 * Returns the changed keys, or undefined for all keys. A change whose key cannot be read may belong to any row, so it
 * invalidates every key, whatever `onBadRow` says.
 */
export function findInvalidatedKeys(rows: Rows, warn: (message: string) => void): InvalidatedKeys {
  const { keys, faults, ops, locate } = rows;
  const changes = [...keys.statuses.keys()].filter((change) => ops![change] !== Op.none);
  if (rows.records?.hasOtherKey && changes.some((change) => lacksOldKey(rows, change))) {
    const problem = "its key is not the primary key, and a change does not say which key its row had.";
    warn(`${problem} So every cached row is dropped. In PostgreSQL, give the table REPLICA IDENTITY FULL.`);
    return undefined;
  }
  const keyless = changes.find((change) => keys.statuses[change] !== HAS_KEY);
  if (keyless === undefined) return changes.map((change) => keys.keyAt(change));
  if (ops![keyless] !== Op.truncate) {
    const problem = faults.get(keyless)?.message ?? "The change has no key.";
    warn(`${locate(keyless)}: ${problem} So every cached row is dropped.`);
  }
  return undefined;
}

/** Checks for a missing old key. In a delete, Debezium fills an unknown column with an empty string or a zero. */
function lacksOldKey({ keys, ops, details }: Rows, change: number): boolean {
  if (!details![change]!.mayLackOldKey) return false;
  return ops![change] !== Op.delete || splitKey(keys.keyAt(change)).some((part) => part === "" || part === "0");
}

function createTailLog(given: string, context: SourceContext): Pick<ChangelogSource, "changes" | "description"> {
  const { decode, locate, runtime } = context;
  const path = resolveLocalPath(given, locate)!;
  const description = path === STDIO ? "standard input" : path;
  const changes: Feed<Rows> = {
    canReconnect: path !== STDIO,
    isBounded: false,
    async *read(_from, signal) {
      const chunks = await tail(path, runtime.clock, signal);
      yield CAUGHT_UP;
      for await (const frames of readFrames(chunks, new LineFramer(runtime.limits.maxEventBytes))) {
        const locateLine = (change: number) => `${description}, new line ${frames.firstLine + frames.lines[change]!}`;
        yield { kind: "items", partition: ONLY_PARTITION, items: decode(frames, { locate: locateLine }) };
      }
    },
  };
  return { changes, description };
}
