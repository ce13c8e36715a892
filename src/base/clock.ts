/** All time and all scheduling go through a clock, so that a test can decide when they happen. */
export interface Clock {
  /** Returns monotonic milliseconds, for measuring how long something has taken. */
  now(): number;
  /** Returns epoch milliseconds, for times that are stored, shown or compared with data. This clock may be set back. */
  wallTime(): number;
  /** Calls back after a delay. Returns a function that cancels the timer. */
  after(delayMs: number, callback: () => void, options?: TimerOptions): () => void;
  /** Calls back on the next turn of the event loop, without a timer's delay. */
  soon(callback: () => void): void;
}

export interface TimerOptions {
  /** Whether the process may end while the timer is pending. */
  readonly isBackground?: boolean;
}

/** A longer delay is split into several timers, since Node's timers stand still while the machine is suspended. */
const MAX_TIMER_MS = 30_000;
/** The wall clock has jumped if it has moved this much more than the monotonic one. */
const JUMP_MS = 1000;

export const systemClock: Clock = createSystemClock();

/**
 * Creates the real clock. Monotonic time does not advance during a suspend, after which a cached row would look fresh.
 * So `now` also moves forward whenever the wall clock jumps forward.
 */
export function createSystemClock(): Clock {
  let lastSkewMs = Date.now() - performance.now();
  let skippedMs = 0;
  function now(): number {
    const monotonicMs = performance.now();
    const jumpMs = Date.now() - monotonicMs - lastSkewMs;
    if (Math.abs(jumpMs) > JUMP_MS) lastSkewMs += jumpMs;
    if (jumpMs > JUMP_MS) skippedMs += jumpMs;
    return monotonicMs + skippedMs;
  }
  return {
    now,
    wallTime: () => Date.now(),
    after(delayMs, callback, options) {
      const dueMs = delayMs > MAX_TIMER_MS ? now() + delayMs : 0;
      let timer: NodeJS.Timeout;
      const arm = (leftMs: number): void => {
        timer =
          leftMs > MAX_TIMER_MS
            ? setTimeout(() => arm(dueMs - now()), MAX_TIMER_MS)
            : setTimeout(callback, Math.max(0, leftMs));
        if (options?.isBackground) timer.unref();
      };
      arm(delayMs);
      return () => clearTimeout(timer);
    },
    soon: (callback) => void setImmediate(callback),
  };
}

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
