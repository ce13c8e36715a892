// Calls a pipeline in every way, as callers that are slow, abort or stop reading. Each reports to the oracle.
import { Readable } from "node:stream";
import { isReject, RejectError, SourceError } from "../../../src/base/errors.js";
import { parse, stringify } from "../../../src/base/json.js";
import { makeEvent } from "../plan.js";
import { world } from "../world/world.js";

const ABORTED = new Error("The caller has aborted.");

export class Callers {
  #open = 0;
  #isClosing = false;
  /** The outcomes of the events of completed calls. `unknown` counts the events of all other calls. */
  #counters = { processed: 0, filtered: 0, rejected: 0, unknown: 0 };

  constructor(
    private readonly host,
    private readonly entryPoint,
    private readonly plan,
    private readonly oracle,
  ) {}

  callAny({ mayLeave = true } = {}) {
    if (this.#isClosing) return;
    const { random } = world;
    const way = this.entryPoint.request ? request : random.pick([enrich, enrichAll, run, stream]);
    const call = new Call(this.host, this.oracle, this.plan);
    const controller = new AbortController();
    const leaveMs = mayLeave && random.chance(0.15) ? random.scale(0.01, 2000) : undefined;
    const cancel = leaveMs && this.host.after(leaveMs, () => controller.abort(ABORTED));
    this.#open++;
    world.start(async () => {
      const error = await way(this.entryPoint, call, controller.signal).catch((thrown) => thrown);
      world.note(`${way.name} of ${call.observations.size} ends: ${error?.message ?? "done"}`);
      const isClosed = this.#isClosing && error?.message === "The app is closed.";
      if (error instanceof SourceError) call.checkOutage();
      else if (error === ABORTED || isClosed) world.count("aborts");
      else if (error !== undefined) throw error;
      if (error === undefined) for (const outcome of call.finish()) this.#counters[outcome]++;
      else this.#counters.unknown += call.observations.size;
      cancel?.();
      this.#open--;
    });
  }

  idle() {
    return world.until(
      () => this.#open === 0,
      900_000,
      () => `${this.#open} calls never end: ${JSON.stringify(this.entryPoint.stats())}`,
    );
  }

  close = async () => {
    let isClosed = false;
    this.#isClosing = true;
    world.note(`${this.host.name} is closed`);
    this.host.soon(() => world.start(() => this.entryPoint.close().then(() => (isClosed = true))));
    await world.until(
      () => isClosed,
      900_000,
      () => "The app never closes.",
    );
    await this.idle();
    const { unknown, ...known } = this.#counters;
    const stats = this.entryPoint.stats().pipelines.p;
    const surplus = Object.entries({ ...known, pending: 0 }).map(([name, count]) => stats[name] - count);
    const isBalanced = Math.min(...surplus) >= 0 && surplus.reduce((a, b) => a + b) <= unknown;
    world.check(isBalanced, () => `The counters are ${JSON.stringify(stats)}, for ${JSON.stringify(this.#counters)}.`);
  };
}

/** The events of one call, and their outcomes so far. */
class Call {
  observations = new Map();
  #outcomes = new Map();
  #lastN = 0;

  constructor(
    readonly host,
    private readonly oracle,
    readonly plan,
  ) {}

  offer({ isText }) {
    const event = makeEvent({ isText });
    this.observations.set(event.n, { event, host: this.host, fromMs: world.nowMs });
    return isText ? event.text : parse(event.text);
  }

  /** Yields events in bursts, and checks backpressure: the pipeline may take no more than it has capacity for. */
  async *offerMany(how) {
    const { random } = world;
    const canFilter = this.plan.steps.some((step) => step.how === "inner" || "map" in step);
    for (let left = Math.floor(random.scale(1, 60)); left > 0; left--) {
      if (random.chance(0.1)) await this.host.sleep(random.scale(0.1, 500));
      const held = this.observations.size - this.#outcomes.size;
      const isBounded = how.isText || canFilter || held <= this.plan.capacity * 3;
      world.check(isBounded, () => `${held} events have been taken, with a capacity of ${this.plan.capacity}.`);
      yield how.isText ? `${this.offer(how)}\n` : this.offer(how);
    }
  }

  onResult(text, how) {
    const n = this.#settle(text, "processed");
    world.check(!how.isOrdered || n > this.#lastN, () => `Event ${n} comes after ${this.#lastN}.`);
    this.#lastN = n;
    this.oracle.checkResult(this.#observe(n), text, how);
  }

  onReject = (reject) => this.oracle.checkReject(this.#observe(this.#settle(reject._input, "rejected")), reject);

  /** Checks a response that has a result, a reject or null at each event's position. */
  onResponse(texts, how) {
    const answered = texts.map((text) => (text === "null" ? undefined : parseNumber(text)));
    const numbers = [...this.observations.keys()];
    const isInPlace = answered.length === numbers.length && answered.every((n, i) => (n ?? numbers[i]) === numbers[i]);
    world.check(isInPlace, () => `Events ${numbers} are answered with ${answered}.`);
    for (const text of texts.filter((one) => one !== "null")) {
      if (text.startsWith('{"_error"')) this.onReject(JSON.parse(text));
      else this.onResult(text, how);
    }
  }

  checkOutage() {
    const open = [...this.observations.keys()].filter((n) => !this.#outcomes.has(n)).map((n) => this.#observe(n));
    this.oracle.checkOutcome(open.find((one) => this.oracle.findOutcomes(one).has("outage")) ?? open[0], "outage");
  }

  /** Returns each event's outcome. An event with neither a result nor a reject must have been filtered. */
  finish() {
    for (const n of this.observations.keys())
      if (!this.#outcomes.has(n)) this.oracle.checkOutcome(this.#observe(n), "filtered");
    return Array.from(this.observations.keys(), (n) => this.#outcomes.get(n) ?? "filtered");
  }

  #settle(text, outcome) {
    const n = parseNumber(text);
    world.check(this.observations.has(n) && !this.#outcomes.has(n), () => `This is another's, or comes twice: ${text}`);
    this.#outcomes.set(n, outcome);
    return n;
  }

  #observe(n) {
    return { ...this.observations.get(n), toMs: world.nowMs };
  }
}

export const parseNumber = (text) => Number(/"n\\?":(\d+)/.exec(text)[1]);

const offerSome = (call, how) => world.random.list(1, 20, () => call.offer(how));
const maybeStall = ({ host }) => world.random.chance(0.1) && host.sleep(world.random.scale(1, 1000));

async function enrich({ pipeline }, call, signal) {
  const onError = (error) => (error instanceof RejectError ? error.reject : Promise.reject(error));
  const result = await pipeline.enrich(call.offer({}), { signal }).catch(onError);
  call.onResponse([stringify(result)], {});
}

async function enrichAll({ pipeline }, call, signal) {
  const results = await pipeline.enrichAll(offerSome(call, {}), { signal });
  call.onResponse(
    results.map((result) => (isReject(result) ? JSON.stringify(result) : stringify(result))),
    {},
  );
}

async function run({ pipeline }, call, signal) {
  const walksAway = world.random.chance(0.5);
  const options = { signal: walksAway ? undefined : signal, onReject: call.onReject };
  for await (const result of pipeline.run(call.offerMany({}), options)) {
    call.onResult(stringify(result), { isOrdered: call.plan.order === "input" });
    await maybeStall(call);
    if (walksAway) signal.throwIfAborted();
  }
}

async function stream({ pipeline }, call, signal) {
  const duplex = pipeline.stream({ signal, onReject: call.onReject });
  for await (const chunk of Readable.from(call.offerMany({ isText: true })).pipe(duplex)) {
    for (const line of String(chunk).trimEnd().split("\n"))
      call.onResult(line, { isExact: true, isOrdered: call.plan.order === "input" });
    await maybeStall(call);
  }
}

async function request(entryPoint, call, signal) {
  const caller = { isGone: false };
  signal.addEventListener("abort", () => (caller.isGone = true));
  // A caller that has gone reads no response, not even the error for its dropped lookups.
  const results = await entryPoint
    .request(offerSome(call, { isText: true }), caller)
    .finally(() => signal.throwIfAborted());
  call.onResponse(
    Array.from({ length: results.count }, (_, i) => String(results.valueAt(i))),
    { isExact: true },
  );
  results.release();
}
