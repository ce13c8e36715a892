// Says whether what became of an event is allowed. It sees only what crosses the product's edges: the config, what the
// stores held and sent, the events, and their results. A sighting is an event in the hands of one host, between two times.
import { parse, stringify } from "../../../src/base/json.js";
import { world } from "../world/world.js";
import { CachedWitness } from "./cached.js";
import { ChangelogWitness } from "./changelog.js";
import { PreloadedWitness } from "./preloaded.js";

const WITNESSES = { lookup: CachedWitness, preload: PreloadedWitness, changelog: ChangelogWitness };

export class Oracle {
  #witnesses = new Map();

  constructor(private readonly plan) {
    for (const [name, options] of Object.entries(plan.tables))
      this.#witnesses.set(name, new WITNESSES[options.mode](world.stores.get(name), options));
  }

  /** `text` is the result's JSON. One that `isExact` came as bytes, and has kept every digit. */
  checkResult(sighting, text, { isExact }) {
    const { event } = sighting;
    const result = JSON.parse(text);
    this.#insist(sighting, event.flaw === undefined && !(this.#hasMap && event.fate !== "keep"), "has a result");
    if (isExact) this.#insist(sighting, text.startsWith(event.text.slice(0, -1)), `has lost its bytes: ${text}`);
    for (const step of this.plan.steps.filter((one) => "lookup" in one)) {
      const key = step.by.split(".").reduce((value, name) => value?.[name], result) ?? null;
      const [status, rows] = [result[step.status], [result[step.into] ?? []].flat()];
      const seen = nameOf({ status, rows });
      const possible = this.#answersOf(step, key, sighting);
      const answer = possible.find((one) => one.status === status && goesOn(step, one) && nameOf(one) === seen);
      const allowed = answer ?? [...new Set(possible.map(nameOf))];
      this.#insist(sighting, answer, `got ${seen} for ${key} from ${step.lookup}. Allowed: ${allowed}`);
      for (const row of answer?.rows ?? [])
        this.#insist(
          sighting,
          text.includes(isExact ? row.text : row.text.replace("1.10", "1.1")),
          `has lost ${row.name}`,
        );
      world.count(`${this.plan.tables[step.lookup].mode} ${status}`);
    }
  }

  /** A fate is `filtered`, `outage`, or a reject's code. */
  checkFate(sighting, fate) {
    const fates = this.fatesOf(sighting);
    this.#insist(sighting, fates.has(fate), `is ${fate}. Allowed: ${[...fates]}`);
    world.count(fate);
  }

  checkReject(sighting, { _error, _input }) {
    this.checkFate(sighting, _error.code);
    const isKept = _input === sighting.event.text || _input === stringify(parse(sighting.event.text));
    this.#insist(sighting, isKept && _error.message.length > 0, `is rejected without its text: ${_input}`);
  }

  /** All that may become of an event, other than a result. */
  fatesOf(sighting) {
    const { event } = sighting;
    if (event.flaw === "invalid-json") return new Set([event.flaw]);
    const fates = new Set(event.flaw && [event.flaw]);
    let nexts = [];
    for (const step of this.plan.steps) {
      if ("map" in step) {
        if (event.fate !== "keep") return fates.add(event.fate);
        continue;
      }
      const keys = step.by.includes(".") ? nexts : [event.keys[step.by]];
      const answers = keys.flatMap((key) => this.#answersOf(step, key, sighting));
      for (const answer of answers) if (!goesOn(step, answer)) fates.add(fateOf(step, answer));
      nexts = [...new Set(answers.map(({ rows }) => (rows.length === 0 ? null : rows[0].next)))];
    }
    return fates;
  }

  /** Whether a table could have stopped a start. */
  mayBeDown(sighting) {
    return [...this.#witnesses.values()].some((witness) => witness.mayBeDown(sighting));
  }

  get #hasMap() {
    return this.plan.steps.some((step) => "map" in step);
  }

  #answersOf(step, key, sighting) {
    if (key === null || typeof key === "object") return [{ status: "missing", rows: [] }];
    const asking = { ...sighting, key: String(key), asOfMs: step.asOf && sighting.event.atMs };
    const answersFrom = (witness) => [
      ...[...new Set(witness.fresh(asking))].map((rows) => ({ status: rows.length > 0 ? "found" : "missing", rows })),
      ...(witness.mayRefuse(asking) ? [{ status: "refused", rows: [] }] : []),
      ...(witness.mayBeDown(asking)
        ? [...witness.stale(asking).map((rows) => ({ status: "stale", rows })), FAILED]
        : []),
    ];
    const own = answersFrom(this.#witnesses.get(step.lookup));
    const { fallback } = this.plan.tables[step.lookup];
    if (fallback === undefined || !own.includes(FAILED)) return own;
    const second = answersFrom(this.#witnesses.get(fallback));
    return [
      ...own.filter((answer) => answer !== FAILED),
      ...second.map(({ rows }) => (rows.length > 0 ? { status: "fallback", rows } : FAILED)),
    ];
  }

  #insist({ event, host, fromMs }, isTrue, problem) {
    const age = Math.round(world.nowMs - fromMs);
    world.check(isTrue, () => `Event ${event.n}, which ${host.name} has had for ${age} ms, ${problem}\n${event.text}`);
  }
}

const FAILED = { status: "failed", rows: [] };

const goesOn = (step, answer) => fateOf(step, answer) === undefined;

function fateOf({ how, onError }, { status, rows }) {
  if (status === "refused") return "lookup-failed";
  if (status === "failed") return { fail: "outage", reject: "lookup-failed" }[onError];
  return rows.length === 0 && how === "inner" ? "filtered" : undefined;
}

const nameOf = ({ status, rows }) => [status, ...rows.map(({ name }) => name)].join(" ");
