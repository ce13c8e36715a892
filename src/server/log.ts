import { type DestinationStream, type Logger, pino, stdTimeFunctions } from "pino";
import type { Clock } from "../base/clock.js";

const QUIET_MS = 60_000;
/** Past this many different problems in one quiet time, the rest are only counted. */
const MAX_TOPICS = 100;
const OTHERS = "Other problems were not logged, since there were too many kinds.";

/** Where a thread tells of what goes wrong. */
export interface ProblemLog {
  problem(level: "warn" | "error", message: string, fields?: object): void;
}

/** A JSON line for each entry. A problem is logged once a minute at most, with how often and until when it recurred. */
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
    // Problems that differ only in a key, a line or a port are one.
    const own = message.replace(/(?<!^(?:Table|Pipeline|The lookup in) )"[^" ]*"|(?<![\w"])\d+/g, "");
    const topic = this.#repeats.has(own) || this.#repeats.size < MAX_TOPICS ? own : OTHERS;
    const repeats = this.#repeats.get(topic);
    if (repeats !== undefined)
      return void this.#repeats.set(topic, { count: repeats.count + 1, lastMs: this.clock.wallTime() });
    const write = (more: object): void =>
      this.#logger[level]({ ...fields, ...more }, topic === OTHERS ? OTHERS : message);
    const keepQuiet = (): void => {
      this.#repeats.set(topic, { count: 0, lastMs: 0 });
      this.clock.after(QUIET_MS, sumUp, { isBackground: true });
    };
    const sumUp = (): void => {
      const { count, lastMs } = this.#repeats.get(topic)!;
      if (count === 0) return void this.#repeats.delete(topic);
      // It may have ended nearly a minute ago.
      write({ repeats: count, lastAt: new Date(lastMs).toISOString() });
      keepQuiet();
    };
    write({});
    keepQuiet();
  }
}
