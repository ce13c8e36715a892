import { Wakeup } from "../../../base/wakeup.js";
import type { SqlCell } from "../driver.js";

/** What a log has delivered since the last batch was taken. */
export interface ChangeBatch {
  /** The key cells of the changed rows, before and after each change, and the transactions that changed them. */
  readonly keys: readonly SqlCell[][];
  readonly transactions: readonly string[];
  /** The offset to resume from once these keys, and all earlier ones, are applied. */
  readonly offset: string;
  readonly isCaughtUp: boolean;
  /** Why any row may have changed. Nothing is delivered after this. */
  readonly rebuildReason: string | undefined;
}

/** The log is paused while this many keys wait. */
const MAX_WAITING_KEYS = 10_000;

/** Collects a log's changes, with backpressure. Each message of the log counts as a sign of life. */
export class ChangeQueue {
  /** The log sets these. */
  flow: { pause(): unknown; resume(): unknown } | undefined;
  readOffset: () => string;
  #keys: SqlCell[][] = [];
  readonly #transactions = new Set<string>();
  #isCaughtUp = false;
  #rebuildReason: string | undefined;
  #failure: { readonly error: unknown } | undefined;
  #hasNews = false;
  readonly #news = new Wakeup();

  constructor(offset: string) {
    this.readOffset = () => offset;
  }

  /** Adds a key. A key with a null in it has no row. */
  addKey(cells: SqlCell[], transaction: string): void {
    if (this.#rebuildReason !== undefined || cells.includes(null)) return;
    this.#transactions.add(transaction);
    if (this.#keys.push(cells) === MAX_WAITING_KEYS) this.flow?.pause();
  }

  /** Called after each message. `isCaughtUp` means that it reaches the end that the log had at the start. */
  onMessage(isCaughtUp: boolean): void {
    this.#isCaughtUp ||= isCaughtUp;
    this.#hasNews = true;
    this.#news.wake();
  }

  requireRebuild(reason: string): void {
    this.#rebuildReason ??= reason;
    this.onMessage(false);
  }

  fail(error: unknown): void {
    this.#failure ??= { error };
    this.onMessage(false);
  }

  /** Waits for a message, and takes all that has come. @throws the log's error. */
  async take(): Promise<ChangeBatch> {
    if (!this.#hasNews) await this.#news.sleep();
    const rebuildReason = this.#rebuildReason;
    if (this.#failure !== undefined && rebuildReason === undefined) throw this.#failure.error;
    const batch = {
      keys: this.#keys,
      transactions: [...this.#transactions],
      offset: this.readOffset(),
      isCaughtUp: this.#isCaughtUp,
      rebuildReason,
    };
    [this.#keys, this.#hasNews] = [[], false];
    this.#transactions.clear();
    if (batch.keys.length >= MAX_WAITING_KEYS) this.flow?.resume();
    return batch;
  }
}
