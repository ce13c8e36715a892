import * as z from "zod";
import { type FeedEvent, ONLY_PARTITION } from "../../model/feed.js";
import type { Rows } from "../../model/row.js";
import type { ChangelogSource } from "../../model/source.js";
import { ObjectInput } from "../../streams/object-input.js";
import type { SourceContext } from "../context.js";
import { defineSource } from "../contract.js";
import { caughtUpWhenQuiet, QUIET_AFTER } from "../quiet-feed.js";

/** Each change is an object, or the JSON of an object as a string or as bytes. */
export type Changes = AsyncIterable<object | string>;

export const iterableOptions = z
  .custom<Changes>((value) => Symbol.asyncIterator in Object(value), {
    error: "an async iterable, given in code",
    params: { isTypeCheck: true },
  })
  .transform((changes) => ({ type: "iterable" as const, changes }));

const MAX_BATCH = 1000;

export const iterable = defineSource({
  options: iterableOptions,
  traits: () => ({ isLocal: true }),
  create: { changelog: createIterableSource },
});

/**
 * Creates a change log from an async iterable. Without versions, a lookup cannot wait for its row. So by default the
 * log then waits longer for its first item, since the iterable may have to connect first.
 */
export function createIterableSource(
  { changes }: z.output<typeof iterableOptions>,
  context: SourceContext,
  waitsForFirstItem = !context.hasVersions,
): ChangelogSource {
  const { normalizer, decode, runtime } = context;
  const firstWaitMs = waitsForFirstItem ? QUIET_AFTER.totalMs : QUIET_AFTER.waitMs;

  async function* readBatches(signal: AbortSignal): AsyncGenerator<FeedEvent<Rows>> {
    const input = new ObjectInput(changes[Symbol.asyncIterator](), runtime.clock);
    const close = (): void => input.close();
    signal.addEventListener("abort", close);
    try {
      let changesRead = 0;
      for (let next = await input.read(MAX_BATCH); next !== undefined; next = await input.read(MAX_BATCH)) {
        const first = changesRead + 1;
        const items = decode(normalizer.toFrames(next.batch.events), { locate: (i) => `change ${first + i}` });
        changesRead += next.batch.count;
        yield { kind: "items", partition: ONLY_PARTITION, items };
      }
    } finally {
      signal.removeEventListener("abort", close);
      close();
    }
  }

  return {
    description: "its iterable",
    changes: {
      canReconnect: false,
      isBounded: false,
      read: (_from, signal) => caughtUpWhenQuiet(readBatches(signal), runtime.clock, firstWaitMs),
    },
    close: async () => {},
  };
}
