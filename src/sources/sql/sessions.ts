import { getHeapStatistics } from "node:v8";
import { MAX_REPLY_BYTES } from "../../io/net/replies.js";
import { ReplyGuard } from "../reply-guard.js";
import type { Session, SqlColumn, SqlDriver } from "./driver.js";

/** A reply's rows lie on the heap, and several are under way at once. */
const MAX_ROWS_BYTES = Math.min(MAX_REPLY_BYTES, getHeapStatistics().heap_size_limit / 8);

interface GuardedSession<Column extends SqlColumn> {
  readonly session: Session<Column>;
  readonly guard: ReplyGuard;
}

/**
 * Connections, made when needed and used again. The drivers' own pools cannot give up on one that is still
 * connecting, which is what a frozen server leaves them with. The table's concurrency bounds their number.
 */
export class SessionPool<Column extends SqlColumn> {
  #idle: GuardedSession<Column>[] = [];
  #isClosed = false;

  constructor(private readonly driver: SqlDriver<Column>) {}

  async use<Result>(signal: AbortSignal, work: (session: Session<Column>) => Promise<Result>): Promise<Result> {
    const results: Result[] = [];
    const once = async function* (session: Session<Column>) {
      yield await work(session);
    };
    for await (const result of this.stream(signal, once)) results.push(result);
    return results[0]!;
  }

  /** A session whose work fails, is aborted or is left unfinished is in no known state, and is destroyed. */
  async *stream<Item>(
    signal: AbortSignal,
    work: (session: Session<Column>) => AsyncIterable<Item>,
  ): AsyncGenerator<Item> {
    const open = await this.driver.load();
    signal.throwIfAborted();
    this.#idle = this.#idle.filter(({ session }) => session.socket.readyState === "open");
    const { session, guard } = this.#idle.pop() ?? guarded(open);
    const abandon = (): void => {
      session.interrupt?.();
      session.socket.destroy();
    };
    let isDone = false;
    signal.addEventListener("abort", abandon);
    try {
      await session.ready;
      yield* work(session);
      isDone = true;
    } catch (error) {
      // Whatever has cut this one off unseen, such as a firewall, has cut off the others, and each would cost a try.
      if (session.socket.destroyed) this.#endIdle();
      throw guard.failure ?? error;
    } finally {
      signal.removeEventListener("abort", abandon);
      if (isDone && !this.#isClosed) this.#idle.push({ session, guard });
      else session.socket.destroy();
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#endIdle();
  }

  #endIdle(): void {
    for (const { session } of this.#idle.splice(0)) {
      session.end();
      // The goodbye is written at once, and a frozen server would never answer it.
      setImmediate(() => session.socket.destroy());
    }
  }
}

function guarded<Column extends SqlColumn>(open: (guard: ReplyGuard) => Session<Column>): GuardedSession<Column> {
  const guard = new ReplyGuard(MAX_ROWS_BYTES);
  const session = open(guard);
  const query: typeof session.query = (...given) => session.query(...given).finally(() => guard.renew());
  return { session: { ...session, query }, guard };
}
