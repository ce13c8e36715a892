// Virtual time, and the processes that run in it. Every action is a turn in one timer queue, and nothing waits for real
// I/O, so a seed always produces the same history.
import { createHash } from "node:crypto";
import { setImmediate as drainMicrotasks } from "node:timers/promises";
import { Random } from "../../support/random.js";
import { FaultSchedule } from "./fault-schedule.js";

export const START_MS = Date.UTC(2030, 0, 1);
/** No two turns have the same time, so timestamps show which came first. */
const TURN_MS = 1 / 256;
const MAX_TURNS = 2_000_000;

/** The world of the seed that is running. */
export let world;

export class World {
  nowMs = START_MS;
  /** The host whose turn it is. */
  current;
  /** The host of the servers and the scenario, which never crashes. */
  outside = new Host("world");
  /** The simulated stores, by name. */
  stores = new Map();
  /** How often each outcome occurred. An outcome that is rare over many seeds is poorly tested. */
  counters = {};
  eventCount = 0;
  #timerQueue = [];
  #digest = createHash("sha256");
  #failure;

  /** A run begins with the fault phase. No fault is injected after that phase. */
  constructor(
    seed,
    private readonly print,
  ) {
    world = this;
    this.random = new Random(seed);
    this.faultsEndMs = START_MS + this.random.int(5, 60) * 1000;
    Math.random = this.random.next;
  }

  get isFaultPhase() {
    return this.nowMs < this.faultsEndMs;
  }

  /** Two runs with the same digest have had the same history. */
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

  /** Fails the run after this turn. Unlike a throw, the product cannot catch this. */
  fail = (error) => {
    this.#failure ??= { error };
  };

  check(isTrue, problem) {
    if (!isTrue) this.fail(new Error(problem()));
  }

  /** Runs a task concurrently with the scenario. */
  start(work) {
    return work().catch(this.fail);
  }

  /** Runs an action at random intervals, while a condition is true. */
  repeat(meanMs, action, isWanted = () => this.isFaultPhase) {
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
    const timerQueue = this.#timerQueue;
    timerQueue.splice(timerQueue.findLastIndex(({ dueMs }) => dueMs > turn.dueMs) + 1, 0, turn);
  }

  async run(scenario) {
    let isOver = false;
    this.outside.soon(() => this.start(scenario).then(() => (isOver = true)));
    for (let turns = 0; !isOver && this.#failure === undefined; turns++) {
      if (turns === MAX_TURNS) throw new Error("It spins: there is no end of turns.");
      const turn = this.#timerQueue.pop();
      if (turn === undefined) throw new Error("It is stuck: all wait, and nothing is due.");
      if (!turn.host.turns.has(turn)) continue;
      this.nowMs = Math.max(this.nowMs + TURN_MS, turn.dueMs);
      const freeze = turn.host.faults?.active;
      if (freeze !== undefined) {
        this.schedule(Object.assign(turn, { dueMs: freeze.toMs }));
        continue;
      }
      turn.host.turns.delete(turn);
      this.current = turn.host;
      turn.action();
      await drainMicrotasks();
    }
    if (this.#failure !== undefined) throw this.#failure.error;
  }
}

/** A process, and its clock. A host gets no turns while it is frozen, or once it is killed. */
export class Host {
  turns = new Set();
  connections = new Set();
  isAlive = true;

  constructor(
    readonly name,
    { freezes = false } = {},
  ) {
    this.startedMs = world?.nowMs;
    this.faults = freezes ? new FaultSchedule(name, ["frozen"], { maxFaults: 2 }) : undefined;
  }

  /** The dependencies for an engine on this host. */
  get deps() {
    return { clock: this, random: world.random.next, warn: (message) => world.note(`warns: ${message}`) };
  }

  now() {
    // The origin differs from the wall clock's, so that mixing up the two clocks fails a test.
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

  /** Resolves once a real process would exit, which must be soon after everything has been closed. */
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
