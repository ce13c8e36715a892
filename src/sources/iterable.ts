import * as z from "zod";
import { type FeedEvent, ONLY_PARTITION } from "../model/feed.js";
import type { Rows } from "../model/row.js";
import type { ChangelogSource } from "../model/source.js";
import { ObjectInput } from "../streams/object-input.js";
import type { SourceContext } from "./context.js";
import { defineSource } from "./contract.js";
import { caughtUpWhenQuiet, QUIET_AFTER } from "./quiet-feed.js";

/** Each is an object, or the JSON of one as a string or as bytes. */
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

/** Where it `holdsRows` that lookups cannot wait for, its first item is given time, as a connection takes. */
export function createIterableSource(
  { changes }: z.output<typeof iterableOptions>,
  context: SourceContext,
  holdsRows = !context.hasVersions,
): ChangelogSource {
  const { normalizer, decode, runtime } = context;
  const firstMs = holdsRows ? QUIET_AFTER.inAllMs : QUIET_AFTER.onceMs;

  async function* batchesOf(signal: AbortSignal): AsyncGenerator<FeedEvent<Rows>> {
    const input = new ObjectInput(changes[Symbol.asyncIterator](), runtime.clock);
    const close = (): void => input.close();
    signal.addEventListener("abort", close);
    try {
      for (let done = 0, some = await input.read(MAX_BATCH); some !== undefined; some = await input.read(MAX_BATCH)) {
        const first = done + 1;
        const items = decode(normalizer.toFrames(some.batch.events), {
          locate: (change) => `change ${first + change}`,
        });
        done += some.batch.count;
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
      read: (_from, signal) => caughtUpWhenQuiet(batchesOf(signal), runtime.clock, firstMs),
    },
    close: async () => {},
  };
}
