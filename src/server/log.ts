import { type DestinationStream, type Logger, pino, stdTimeFunctions } from "pino";
import type { Clock } from "../base/clock.js";
import type { OutageEdge } from "../base/runtime-context.js";

const QUIET_MS = 60_000;
/** The maximum number of distinct problems in their quiet period at once. Further problems are only counted. */
const MAX_TOPICS = 100;
/** The starts and ends of outages that are logged one by one, in each minute. */
const MAX_OUTAGE_LINES = 60;
const OTHERS = "Other problems were not logged, since there were too many kinds.";

/** The log to which a thread reports warnings and errors. */
export interface ProblemLog {
  problem(level: "warn" | "error", message: string, fields?: object): void;
}

/** Writes JSON lines. Each problem is logged at most once a minute, with its repeat count and its last occurrence. */
export class Log implements ProblemLog {
  readonly #logger: Logger;
  readonly #repeats = new Map<string, { count: number; lastMs: number }>();
  #outageLines = { minute: 0, count: 0 };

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

  /** Logs an entry however often it has been logged before. */
  write(level: "info" | "warn" | "error", message: string, fields: object = {}): void {
    this.#logger[level](fields, message);
  }

  /** Logs the start or the end of an outage. Only those of a source that flaps are held back, as repeats. */
  outage(edge: OutageEdge, message: string): void {
    const minute = Math.floor(this.clock.now() / QUIET_MS);
    if (this.#outageLines.minute !== minute) this.#outageLines = { minute, count: 0 };
    if (++this.#outageLines.count > MAX_OUTAGE_LINES) this.problem("warn", message, { edge });
    else this.write("warn", message, { edge });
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
