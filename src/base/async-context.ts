import { AsyncResource } from "node:async_hooks";

/** Keeps the `AsyncLocalStorage` context in which this module was loaded. A top-level import has none. */
const shared = new AsyncResource("sidejoin");

/** Runs work that several callers share, so that it does not inherit the context of the caller that started it. */
export function withoutCallerContext<Result>(work: () => Result): Result {
  return shared.runInAsyncScope(work);
}
