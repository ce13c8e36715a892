import { AsyncResource } from "node:async_hooks";

/** It has the `AsyncLocalStorage` context in which this module was loaded, which for a top-level import is none. */
const shared = new AsyncResource("sidejoin");

/** For work that several callers share. It would otherwise see the context of whichever caller happened to start it. */
export function withoutCallerContext<Result>(work: () => Result): Result {
  return shared.runInAsyncScope(work);
}
