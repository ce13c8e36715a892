import { setMaxListeners } from "node:events";
import { sleep } from "../clock.js";
import { getMessage } from "../errors.js";
import type { RuntimeContext } from "../runtime-context.js";
import { asSentence } from "../wording.js";
import type { BackoffPolicy } from "./backoff.js";
import { computeBackoffMs } from "./backoff.js";

const BACKOFF: BackoffPolicy = { firstMs: 25, maxMs: 1000, jitter: [1, 1] };
/** A shorter outage, such as a change of leader, is not told of. */
const TELL_AFTER_MS = 500;

/** For work that outlasts an outage: it paces the tries, and tells once of the outage and once of its end. */
export class OutageBackoff {
  /** How long one outage may last. It may be changed at any time. */
  limitMs = Infinity;
  #outage: { readonly sinceMs: number; message: string; isTold: boolean } | undefined;
  readonly #ending = new AbortController();

  /** `subject` starts a sentence: `Reading topic "orders"`. */
  constructor(
    private readonly subject: string,
    private readonly runtime: Pick<RuntimeContext, "clock" | "warn">,
  ) {
    setMaxListeners(0, this.#ending.signal);
  }

  /** While there is an outage that has been told of. */
  get problem(): string | undefined {
    return this.#outage?.isTold ? this.#outage.message : undefined;
  }

  /** It resolves when it is time to try again, or with false if that is not to be. */
  async wait(error: unknown): Promise<boolean> {
    const { clock, warn } = this.runtime;
    this.#outage ??= { sinceMs: clock.now(), message: "", isTold: false };
    const outage = this.#outage;
    const lastedMs = clock.now() - outage.sinceMs;
    if (lastedMs >= this.limitMs || this.#ending.signal.aborted) return false;
    outage.message = asSentence(getMessage(error));
    if (lastedMs >= TELL_AFTER_MS && !outage.isTold) {
      outage.isTold = true;
      warn(`${this.subject} is paused, and will go on by itself. ${outage.message}`);
    }
    // Many callers share one outage, so its length takes the place of a count of retries. A wait is half that length.
    const waitMs = computeBackoffMs(BACKOFF, Math.max(0, Math.log2(lastedMs / 2 / BACKOFF.firstMs)));
    await sleep(clock, waitMs, this.#ending.signal).catch(() => {});
    return !this.#ending.signal.aborted;
  }

  /** Says that a try has worked. */
  recover(): void {
    if (this.#outage?.isTold) this.runtime.warn(`${this.subject} goes on.`);
    this.#outage = undefined;
  }

  /** Tries until it works. @throws what the last try threw, once it is given up. */
  async retry<Result>(work: () => Promise<Result>): Promise<Result> {
    for (;;) {
      try {
        const result = await work();
        this.recover();
        return result;
      } catch (error) {
        if (!(await this.wait(error))) throw error;
      }
    }
  }

  onGivenUp(listener: () => void): void {
    if (this.#ending.signal.aborted) listener();
    else this.#ending.signal.addEventListener("abort", listener);
  }

  /** Ends all waits, and allows no more. */
  giveUp(): void {
    this.#ending.abort();
  }
}
