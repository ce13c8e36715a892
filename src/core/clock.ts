/** All time and all scheduling go through a clock, so that a test can decide when they happen. */
export interface Clock {
  /** Milliseconds since the epoch. It never runs backwards. */
  now(): number;
  /** Calls back after a delay, unless the function returned is called first. */
  after(delayMs: number, callback: () => void, options?: TimerOptions): () => void;
  /** Calls back once the work that is ready now is done, without a timer's delay. */
  soon(callback: () => void): void;
}

export interface TimerOptions {
  /** Whether the process may end while the timer is pending. */
  readonly isBackground?: boolean;
}

/** Node fires a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => performance.timeOrigin + performance.now(),
  after(delayMs, callback, options) {
    let timer: NodeJS.Timeout;
    const arm = (leftMs: number): void => {
      timer =
        leftMs > MAX_TIMER_MS ? setTimeout(arm, MAX_TIMER_MS, leftMs - MAX_TIMER_MS) : setTimeout(callback, leftMs);
      if (options?.isBackground) timer.unref();
    };
    arm(delayMs);
    return () => clearTimeout(timer);
  },
  soon: (callback) => void setImmediate(callback),
};

/** Resolves after a delay, or rejects as soon as the signal aborts. */
export async function sleep(clock: Clock, delayMs: number, signal: AbortSignal, options?: TimerOptions): Promise<void> {
  if (delayMs > 0 && !signal.aborted) {
    await new Promise<void>((resolve) => {
      const wake = (): void => {
        cancel();
        signal.removeEventListener("abort", wake);
        resolve();
      };
      const cancel = clock.after(delayMs, wake, options);
      signal.addEventListener("abort", wake);
    });
  }
  signal.throwIfAborted();
}
