import { redacted } from "../io/net/secrets.js";
import type { Source } from "../model/table.js";

/** A source on a network, whose errors are safe to show. */
export function redacting(source: Source, secrets: readonly string[]): Source {
  const redact = (error: unknown): unknown => redacted(error, secrets);
  const guard = <Given extends unknown[], Result>(method: ((...given: Given) => Promise<Result>) | undefined) =>
    method && ((...given: Given) => method(...given).catch((error: unknown) => Promise.reject(redact(error))));
  const guardAll = <Given extends unknown[], Item>(method: (...given: Given) => AsyncIterable<Item>) =>
    async function* (...given: Given): AsyncGenerator<Item> {
      try {
        yield* method(...given);
      } catch (error) {
        throw redact(error);
      }
    };
  const { scan, invalidations } = source;
  return {
    ...source,
    connect: guard(source.connect),
    get: guard(source.get),
    put: guard(source.put),
    delete: guard(source.delete),
    hasColumn: guard(source.hasColumn),
    flush: guard(source.flush),
    inspect: guard(source.inspect),
    scan: scan && guardAll(scan),
    invalidations: invalidations && { ...invalidations, read: guardAll(invalidations.read) },
  };
}
