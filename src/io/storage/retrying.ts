import { getMessage, RequestError, SidejoinError } from "../../base/errors.js";
import { type Attempt, Retrier, type RetryPolicy } from "../../base/retry/retrier.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import { FileError, type Storage } from "./storage.js";

/**
 * A storage for what cannot be started again, as an input cannot once its first events are out. Each step has its own
 * tries, and a download that breaks goes on from the byte that it had reached. Its errors are final.
 */
export function withRetries(
  storage: Storage,
  policy: RetryPolicy,
  runtime: Pick<RuntimeContext, "clock" | "random">,
): Storage {
  const { describe, list } = storage;
  const retrier = new Retrier(runtime);
  const persist = <Result>(path: string, request: Attempt<Result>): Promise<Result> =>
    retrier.run(request, policy).catch((cause: unknown) => {
      const lead = cause instanceof RequestError ? "" : `Cannot read ${describe(path)}: `;
      throw cause instanceof SidejoinError ? cause : new FileError(lead + getMessage(cause), { cause });
    });
  return {
    describe,
    stat: (path) => persist(path, (signal) => storage.stat(path, signal)),
    list: list && ((folder) => persist(folder, (signal) => list(folder, signal))),
    async *read(file, _signal, range) {
      const done = new AbortController();
      let at = range?.start ?? 0;
      let download: AsyncIterator<Buffer> | undefined;
      const next = (): Promise<IteratorResult<Buffer>> => {
        download ??= storage.read(file, done.signal, at > 0 ? { ...range, start: at } : range)[Symbol.asyncIterator]();
        return download.next().catch((error: unknown) => {
          download = undefined;
          // Without a version, the rest might be that of another file.
          throw at > 0 && file.version === undefined ? new RequestError(getMessage(error), { isLasting: true }) : error;
        });
      };
      try {
        for (let step = await persist(file.path, next); !step.done; step = await persist(file.path, next)) {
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
