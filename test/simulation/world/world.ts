// Time, and the processes that live in it. All that happens is a turn on one agenda, and nothing waits for real I/O, so
// a seed always gives the same history.
import { createHash } from "node:crypto";
import { setImmediate as promisesRunDry } from "node:timers/promises";
import { Random } from "../../support/random.js";
import { Weather } from "./weather.js";

export const START_MS = Date.UTC(2030, 0, 1);
/** No two turns share a time, so times say what came first. */
const TURN_MS = 1 / 256;
const MAX_TURNS = 2_000_000;

/** The one that is running. */
export let world;

export class World {
  nowMs = START_MS;
  /** The host whose turn it is. */
  current;
  /** Where the servers and the scenario run. It never dies. */
  outside = new Host("world");
  /** By name. */
  stores = new Map();
  /** The fewer of some outcome there are in many seeds, the less it is tested. */
  counters = {};
  eventCount = 0;
  #agenda = [];
  #digest = createHash("sha256");
  #failure;

  /** Faults come only in the storm, which is from the start. */
  constructor(
    seed,
    private readonly print,
  ) {
    world = this;
    this.random = new Random(seed);
    this.calmFromMs = START_MS + this.random.int(5, 60) * 1000;
    Math.random = this.random.next;
  }

  get isStormy() {
    return this.nowMs < this.calmFromMs;
  }

  /** Two runs with the same have had the same history. */
  get digest() {
    return this.#digest.copy().digest("hex");
  }

  note(text) {
    const line = `${((this.nowMs - START_MS) / 1000).toFixed(4).padStart(9)} ${this.current?.name ?? ""} ${text}`;
    this.#digest.update(line);
    this.print?.(line);
  }

  count(outcome) {
    this.counters[outcome] = (this.counters[outcome] ?? 0) + 1;
  }

  /** Ends the run after this turn. The product cannot catch it, as it could a throw. */
  fail = (error) => {
    this.#failure ??= { error };
  };

  check(isTrue, problem) {
    if (!isTrue) this.fail(new Error(problem()));
  }

  /** Runs some work beside the scenario. */
  start(work) {
    return work().catch(this.fail);
  }

  /** Does something now and then, while a condition holds. */
  repeat(meanMs, action, isWanted = () => this.isStormy) {
    this.outside.after(meanMs * 2 * this.random.next(), () => {
      if (!isWanted()) return;
      action();
      this.repeat(meanMs, action, isWanted);
    });
  }

  async until(condition, withinMs, problem) {
    for (const endMs = this.nowMs + withinMs; !condition(); await this.outside.sleep(250))
      if (this.nowMs > endMs) throw new Error(problem());
  }

  schedule(turn) {
    const agenda = this.#agenda;
    agenda.splice(agenda.findLastIndex(({ dueMs }) => dueMs > turn.dueMs) + 1, 0, turn);
  }

  async run(scenario) {
    let isOver = false;
    this.outside.soon(() => this.start(scenario).then(() => (isOver = true)));
    for (let turns = 0; !isOver && this.#failure === undefined; turns++) {
      if (turns === MAX_TURNS) throw new Error("It spins: there is no end of turns.");
      const turn = this.#agenda.pop();
      if (turn === undefined) throw new Error("It is stuck: all wait, and nothing is due.");
      if (!turn.host.turns.has(turn)) continue;
      this.nowMs = Math.max(this.nowMs + TURN_MS, turn.dueMs);
      const freeze = turn.host.weather?.spell;
      if (freeze !== undefined) {
        this.schedule(Object.assign(turn, { dueMs: freeze.toMs }));
        continue;
      }
      turn.host.turns.delete(turn);
      this.current = turn.host;
      turn.action();
      await promisesRunDry();
    }
    if (this.#failure !== undefined) throw this.#failure.error;
  }
}

/** A process, and its clock. It has no turns while it is frozen, nor once it is killed. */
export class Host {
  turns = new Set();
  connections = new Set();
  isAlive = true;

  constructor(
    readonly name,
    { freezes = false } = {},
  ) {
    this.bornMs = world?.nowMs;
    this.weather = freezes ? new Weather(name, ["frozen"], { most: 2 }) : undefined;
  }

  /** What an engine is given. */
  get deps() {
    return { clock: this, random: world.random.next, warn: (message) => world.note(`warns: ${message}`) };
  }

  now() {
    // Its origin is not the wall clock's, so a mix-up of the two shows.
    return world.nowMs - START_MS / 2;
  }

  wallTime() {
    return world.nowMs;
  }

  after(delayMs, action, { isBackground = false } = {}) {
    const turn = { host: this, dueMs: world.nowMs + delayMs, action, isBackground };
    if (this.isAlive) this.turns.add(turn);
    world.schedule(turn);
    return () => void this.turns.delete(turn);
  }

  soon(action) {
    this.after(0, action);
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  kill() {
    this.isAlive = false;
    this.turns.clear();
  }

  /** Until a process would end by itself. That must be soon after all has been closed. */
  async untilIdle() {
    const left = () => [...this.turns].filter(({ isBackground }) => !isBackground);
    await world.until(
      () => !this.isAlive || (left().length === 0 && this.connections.size === 0),
      30_000,
      () =>
        `${this.name} cannot exit, for ${this.connections.size} connections and: ${left().map(({ action }) => action)}`,
    );
  }
}
