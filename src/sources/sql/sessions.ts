import { getHeapStatistics } from "node:v8";
import { MAX_REPLY_BYTES } from "../../io/net/replies.js";
import { ReplyGuard } from "../reply-guard.js";
import type { Session, SqlDriver } from "./driver.js";

/** The size limit of a reply. Its rows are on the JavaScript heap, and several replies are in flight at once. */
const MAX_ROWS_BYTES = Math.min(MAX_REPLY_BYTES, getHeapStatistics().heap_size_limit / 8);

interface GuardedSession {
  readonly session: Session;
  readonly guard: ReplyGuard;
}

/**
 * A pool of connections, which are opened on demand. The drivers' own pools cannot abort a connection that is still
 * connecting, which is the state that a frozen server leaves it in. The table's concurrency bounds the pool's size.
 */
export class SessionPool {
  #idle: GuardedSession[] = [];
  #isClosed = false;

  constructor(private readonly driver: SqlDriver) {}

  async use<Result>(signal: AbortSignal, task: (session: Session) => Promise<Result>): Promise<Result> {
    const results: Result[] = [];
    const runOnce = async function* (session: Session) {
      yield await task(session);
    };
    for await (const result of this.stream(signal, runOnce)) results.push(result);
    return results[0]!;
  }

  /** Runs a task. If it fails, aborts or is left unfinished, the session's state is unknown, so it is destroyed. */
  async *stream<Item>(signal: AbortSignal, task: (session: Session) => AsyncIterable<Item>): AsyncGenerator<Item> {
    const open = await this.driver.load();
    signal.throwIfAborted();
    this.#idle = this.#idle.filter(({ session }) => session.socket.readyState === "open");
    const { session, guard } = this.#idle.pop() ?? openGuardedSession(open);
    const abort = (): void => {
      session.interrupt?.();
      session.socket.destroy();
    };
    let isDone = false;
    signal.addEventListener("abort", abort);
    try {
      await session.ready;
      yield* task(session);
      isDone = true;
    } catch (error) {
      // A firewall or the like that silently cut this connection also cut the idle ones. Each would cost an attempt.
      if (session.socket.destroyed) this.endIdle();
      throw guard.failure ?? error;
    } finally {
      signal.removeEventListener("abort", abort);
      if (isDone && !this.#isClosed) this.#idle.push({ session, guard });
      else session.socket.destroy();
    }
  }

  close(): void {
    this.#isClosed = true;
    this.endIdle();
  }

  /** Ends the idle connections, which may have been cut as silently as one that has just failed. */
  endIdle(): void {
    for (const { session } of this.#idle.splice(0)) {
      session.end();
      // The quit message is written at once, and a frozen server would never answer it.
      setImmediate(() => session.socket.destroy());
    }
  }
}

function openGuardedSession(open: (guard: ReplyGuard) => Session): GuardedSession {
  const guard = new ReplyGuard(MAX_ROWS_BYTES);
  const session = open(guard);
  const query: typeof session.query = (...args) => session.query(...args).finally(() => guard.resetCount());
  return { session: { ...session, query }, guard };
}
