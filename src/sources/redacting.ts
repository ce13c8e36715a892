import { redactError } from "../io/net/secrets.js";
import type { ChangelogSource, InvalidationSource, PinnedScan, StoreSource } from "../model/source.js";

const ASYNC_METHODS = [
  "connect",
  "inspect",
  "checkFeed",
  "get",
  "put",
  "putIfAbsent",
  "delete",
  "hasColumn",
  "flush",
] as const;

/** Wraps a network source so that secrets are redacted from its errors. A function lists secrets that change. */
export function withRedaction<Wrapped extends Partial<StoreSource & ChangelogSource & InvalidationSource>>(
  source: Wrapped,
  secrets: readonly string[] | (() => readonly string[]),
): Wrapped {
  const rethrow = (error: unknown): never => {
    throw redactError(error, typeof secrets === "function" ? secrets() : secrets);
  };
  const wrapGenerator = <Args extends unknown[], Item>(method: (...args: Args) => AsyncIterable<Item>) =>
    async function* (...args: Args): AsyncGenerator<Item> {
      try {
        yield* method(...args);
      } catch (error) {
        rethrow(error);
      }
    };
  const methods = ASYNC_METHODS.map((name) => {
    const method = source[name] as ((...args: unknown[]) => Promise<unknown>) | undefined;
    return [name, method && ((...args: unknown[]) => method(...args).catch(rethrow))];
  });
  const { scan, pin, changes, invalidations } = source;
  const wrapPinned = (pinned: PinnedScan): PinnedScan => ({ ...pinned, scan: wrapGenerator(pinned.scan) });
  return {
    ...source,
    ...Object.fromEntries(methods),
    scan: scan && wrapGenerator(scan),
    pin: pin && ((signal: AbortSignal) => pin(signal).then(wrapPinned, rethrow)),
    changes: changes && { ...changes, read: wrapGenerator(changes.read) },
    invalidations: invalidations && { ...invalidations, read: wrapGenerator(invalidations.read) },
  };
}
