import { type DestinationStream, type Logger, pino, stdTimeFunctions } from "pino";
import type { Clock } from "../base/clock.js";

const QUIET_MS = 60_000;
/** The maximum number of distinct problems in their quiet period at once. Further problems are only counted. */
const MAX_TOPICS = 100;
const OTHERS = "Other problems were not logged, since there were too many kinds.";

/** The log to which a thread reports warnings and errors. */
export interface ProblemLog {
  problem(level: "warn" | "error", message: string, fields?: object): void;
}

/** Writes JSON lines. Each problem is logged at most once a minute, with its repeat count and its last occurrence. */
export class Log implements ProblemLog {
  readonly #logger: Logger;
  readonly #repeats = new Map<string, { count: number; lastMs: number }>();

  constructor(
    destination: DestinationStream,
    private readonly clock: Clock,
  ) {
    const formatters = { level: (level: string) => ({ level }) };
    this.#logger = pino({ base: null, timestamp: stdTimeFunctions.isoTime, formatters }, destination);
  }

  info(message: string, fields: object = {}): void {
    this.#logger.info(fields, message);
  }

  problem(level: "warn" | "error", message: string, fields: object = {}): void {
    // Messages that differ only in a key, a line number or a port count as the same problem.
    const pattern = message.replace(/(?<!^(?:Table|Pipeline|The lookup in) )"[^" ]*"|(?<![\w"])\d+/g, "");
    const topic = this.#repeats.has(pattern) || this.#repeats.size < MAX_TOPICS ? pattern : OTHERS;
    const repeats = this.#repeats.get(topic);
    if (repeats !== undefined)
      return void this.#repeats.set(topic, { count: repeats.count + 1, lastMs: this.clock.wallTime() });
    const write = (more: object): void =>
      this.#logger[level]({ ...fields, ...more }, topic === OTHERS ? OTHERS : message);
    const startQuietPeriod = (): void => {
      this.#repeats.set(topic, { count: 0, lastMs: 0 });
      this.clock.after(QUIET_MS, logRepeats, { isBackground: true });
    };
    const logRepeats = (): void => {
      const { count, lastMs } = this.#repeats.get(topic)!;
      if (count === 0) return void this.#repeats.delete(topic);
      // The problem may have stopped nearly a minute ago, so the entry says when it last occurred.
      write({ repeats: count, lastAt: new Date(lastMs).toISOString() });
      startQuietPeriod();
    };
    write({});
    startQuietPeriod();
  }
}
