import { getMessage, RequestError, SidejoinError } from "../../base/errors.js";
import { type Attempt, Retrier, type RetryPolicy } from "../../base/retry/retrier.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { FileError, type Storage } from "./storage.js";

const RETRY_POLICY: RetryPolicy = { timeout: 60_000, retries: 5 };

/**
 * Wraps a storage for a read that cannot be restarted, such as an input whose first events are already out. Each call
 * and each chunk has its own retries, and a broken download resumes at the byte that it reached. Errors are final.
 */
export function withRetries(storage: Storage, runtime: RuntimeContext): Storage {
  const { describe, list } = storage;
  const retrier = new Retrier(runtime);
  const retry = <Result>(path: string, request: Attempt<Result>): Promise<Result> =>
    retrier.run(request, RETRY_POLICY).catch((cause: unknown) => {
      const prefix = cause instanceof RequestError ? "" : `Cannot read ${describe(path)}: `;
      throw cause instanceof SidejoinError ? cause : new FileError(prefix + getMessage(cause), { cause });
    });
  return {
    describe,
    stat: (path) => retry(path, (signal) => storage.stat(path, signal)),
    list: list && ((folder) => retry(folder, (signal) => list(folder, signal))),
    async *read(file, _signal, range) {
      const done = new AbortController();
      let at = range?.start ?? 0;
      let download: AsyncIterator<Buffer> | undefined;
      const next = (): Promise<IteratorResult<Buffer>> => {
        download ??= storage.read(file, done.signal, at > 0 ? { ...range, start: at } : range)[Symbol.asyncIterator]();
        return download.next().catch((error: unknown) => {
          download = undefined;
          // Without a version, the remaining bytes might come from another file.
          throw at > 0 && file.version === undefined
            ? new RequestError(getMessage(error), { isPermanent: true })
            : error;
        });
      };
      try {
        for (let step = await retry(file.path, next); !step.done; step = await retry(file.path, next)) {
          at += step.value.length;
          yield step.value;
        }
      } finally {
        done.abort();
      }
    },
    close() {
      retrier.close(new Error("the input is closed"));
      return storage.close();
    },
  };
}
