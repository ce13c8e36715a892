// Every way of calling a pipeline, by callers that are slow, abort or walk away. Each tells the oracle what it sees.
import { Readable } from "node:stream";
import { isReject, RejectError, SourceError } from "../../../src/base/errors.js";
import { parse, stringify } from "../../../src/base/json.js";
import { makeEvent } from "../plan.js";
import { world } from "../world/world.js";

const ABORTED = new Error("The caller has aborted.");

export class Callers {
  #open = 0;
  #isClosing = false;
  /** What became of the events of the calls that ran to their end, and how many the other calls had. */
  #books = { processed: 0, filtered: 0, rejected: 0, unknown: 0 };

  constructor(
    private readonly host,
    private readonly door,
    private readonly plan,
    private readonly oracle,
  ) {}

  callAny({ mayLeave = true } = {}) {
    if (this.#isClosing) return;
    const { random } = world;
    const way = this.door.request ? request : random.pick([enrich, enrichAll, run, stream]);
    const call = new Call(this.host, this.oracle, this.plan);
    const controller = new AbortController();
    const leaveMs = mayLeave && random.chance(0.15) ? random.scale(0.01, 2000) : undefined;
    const cancel = leaveMs && this.host.after(leaveMs, () => controller.abort(ABORTED));
    this.#open++;
    world.start(async () => {
      const error = await way(this.door, call, controller.signal).catch((thrown) => thrown);
      world.note(`${way.name} of ${call.sightings.size} ends: ${error?.message ?? "done"}`);
      const isClosed = this.#isClosing && error?.message === "The app is closed.";
      if (error instanceof SourceError) call.checkOutage();
      else if (error === ABORTED || isClosed) world.count("aborts");
      else if (error !== undefined) throw error;
      if (error === undefined) for (const fate of call.finish()) this.#books[fate]++;
      else this.#books.unknown += call.sightings.size;
      cancel?.();
      this.#open--;
    });
  }

  idle() {
    return world.until(
      () => this.#open === 0,
      900_000,
      () => `${this.#open} calls never end: ${JSON.stringify(this.door.stats())}`,
    );
  }

  close = async () => {
    let isClosed = false;
    this.#isClosing = true;
    world.note(`${this.host.name} is closed`);
    this.host.soon(() => world.start(() => this.door.close().then(() => (isClosed = true))));
    await world.until(
      () => isClosed,
      900_000,
      () => "The app never closes.",
    );
    await this.idle();
    const { unknown, ...known } = this.#books;
    const stats = this.door.stats().pipelines.p;
    const surplus = Object.entries({ ...known, pending: 0 }).map(([name, count]) => stats[name] - count);
    const isBalanced = Math.min(...surplus) >= 0 && surplus.reduce((a, b) => a + b) <= unknown;
    world.check(isBalanced, () => `The counters are ${JSON.stringify(stats)}, for ${JSON.stringify(this.#books)}.`);
  };
}

/** The events of one call, and what has been seen of them. */
class Call {
  sightings = new Map();
  #fates = new Map();
  #lastN = 0;

  constructor(
    readonly host,
    private readonly oracle,
    readonly plan,
  ) {}

  offer({ isText }) {
    const event = makeEvent({ isText });
    this.sightings.set(event.n, { event, host: this.host, fromMs: world.nowMs });
    return isText ? event.text : parse(event.text);
  }

  /** Events that come in bursts. No more may be taken than there is room for. */
  async *offerMany(how) {
    const { random } = world;
    const canFilter = this.plan.steps.some((step) => step.how === "inner" || "map" in step);
    for (let left = Math.floor(random.scale(1, 60)); left > 0; left--) {
      if (random.chance(0.1)) await this.host.sleep(random.scale(0.1, 500));
      const held = this.sightings.size - this.#fates.size;
      const isBounded = how.isText || canFilter || held <= this.plan.capacity * 3;
      world.check(isBounded, () => `${held} events have been taken, with a capacity of ${this.plan.capacity}.`);
      yield how.isText ? `${this.offer(how)}\n` : this.offer(how);
    }
  }

  onResult(text, how) {
    const n = this.#settle(text, "processed");
    world.check(!how.isOrdered || n > this.#lastN, () => `Event ${n} comes after ${this.#lastN}.`);
    this.#lastN = n;
    this.oracle.checkResult(this.#sightingOf(n), text, how);
  }

  onReject = (reject) => this.oracle.checkReject(this.#sightingOf(this.#settle(reject._input, "rejected")), reject);

  /** A reply that has something in each event's place. */
  onPlaces(texts, how) {
    const places = texts.map((text) => (text === "null" ? undefined : numberOf(text)));
    const numbers = [...this.sightings.keys()];
    const isInPlace = places.length === numbers.length && places.every((n, i) => (n ?? numbers[i]) === numbers[i]);
    world.check(isInPlace, () => `Events ${numbers} are answered with ${places}.`);
    for (const text of texts.filter((one) => one !== "null")) {
      if (text.startsWith('{"_error"')) this.onReject(JSON.parse(text));
      else this.onResult(text, how);
    }
  }

  checkOutage() {
    const open = [...this.sightings.keys()].filter((n) => !this.#fates.has(n)).map((n) => this.#sightingOf(n));
    this.oracle.checkFate(open.find((one) => this.oracle.fatesOf(one).has("outage")) ?? open[0], "outage");
  }

  /** What has not been seen must have been filtered. It gives each event's fate. */
  finish() {
    for (const n of this.sightings.keys())
      if (!this.#fates.has(n)) this.oracle.checkFate(this.#sightingOf(n), "filtered");
    return Array.from(this.sightings.keys(), (n) => this.#fates.get(n) ?? "filtered");
  }

  #settle(text, fate) {
    const n = numberOf(text);
    world.check(this.sightings.has(n) && !this.#fates.has(n), () => `This is another's, or comes twice: ${text}`);
    this.#fates.set(n, fate);
    return n;
  }

  #sightingOf(n) {
    return { ...this.sightings.get(n), toMs: world.nowMs };
  }
}

export const numberOf = (text) => Number(/"n\\?":(\d+)/.exec(text)[1]);

const offerSome = (call, how) => world.random.list(1, 20, () => call.offer(how));
const dawdle = ({ host }) => world.random.chance(0.1) && host.sleep(world.random.scale(1, 1000));

async function enrich({ pipeline }, call, signal) {
  const onError = (error) => (error instanceof RejectError ? error.reject : Promise.reject(error));
  const result = await pipeline.enrich(call.offer({}), { signal }).catch(onError);
  call.onPlaces([stringify(result)], {});
}

async function enrichAll({ pipeline }, call, signal) {
  const results = await pipeline.enrichAll(offerSome(call, {}), { signal });
  call.onPlaces(
    results.map((result) => (isReject(result) ? JSON.stringify(result) : stringify(result))),
    {},
  );
}

async function run({ pipeline }, call, signal) {
  const walksAway = world.random.chance(0.5);
  const options = { signal: walksAway ? undefined : signal, onReject: call.onReject };
  for await (const result of pipeline.run(call.offerMany({}), options)) {
    call.onResult(stringify(result), { isOrdered: call.plan.order === "input" });
    await dawdle(call);
    if (walksAway) signal.throwIfAborted();
  }
}

async function stream({ pipeline }, call, signal) {
  const duplex = pipeline.stream({ signal, onReject: call.onReject });
  for await (const chunk of Readable.from(call.offerMany({ isText: true })).pipe(duplex)) {
    for (const line of String(chunk).trimEnd().split("\n"))
      call.onResult(line, { isExact: true, isOrdered: call.plan.order === "input" });
    await dawdle(call);
  }
}

async function request(door, call, signal) {
  const caller = { isGone: false };
  signal.addEventListener("abort", () => (caller.isGone = true));
  const results = await door.request(offerSome(call, { isText: true }), caller);
  signal.throwIfAborted();
  call.onPlaces(
    Array.from({ length: results.count }, (_, i) => String(results.valueAt(i))),
    { isExact: true },
  );
  results.release();
}
