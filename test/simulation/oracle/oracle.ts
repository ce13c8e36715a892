// Decides whether an event's outcome is allowed. The oracle sees only the config, what the stores held and sent, the
// events, and their results. An observation is an event that one host was processing between two times.
import { parse, stringify } from "../../../src/base/json.js";
import { world } from "../world/world.js";
import { CachedModel } from "./cached.js";
import { ChangelogModel } from "./changelog.js";
import { PreloadedModel } from "./preloaded.js";

const MODELS = { lookup: CachedModel, preload: PreloadedModel, changelog: ChangelogModel };

export class Oracle {
  #models = new Map();

  constructor(private readonly plan) {
    for (const [name, options] of Object.entries(plan.tables))
      this.#models.set(name, new MODELS[options.mode](world.stores.get(name), options));
  }

  /** `text` is the result's JSON. With `isExact`, the event came as bytes and must have kept every digit. */
  checkResult(observation, text, { isExact }) {
    const { event } = observation;
    const result = JSON.parse(text);
    this.#assert(observation, event.flaw === undefined && !(this.#hasMap && event.outcome !== "keep"), "has a result");
    if (isExact) this.#assert(observation, text.startsWith(event.text.slice(0, -1)), `has lost its bytes: ${text}`);
    for (const step of this.plan.steps.filter((one) => "lookup" in one)) {
      const key = step.by.split(".").reduce((value, name) => value?.[name], result) ?? null;
      const [status, rows] = [result[step.status], [result[step.into] ?? []].flat()];
      const seen = formatAnswer({ status, rows });
      const possible = this.#findAnswers(step, key, observation);
      const answer = possible.find((one) => one.status === status && passes(step, one) && formatAnswer(one) === seen);
      const allowed = answer ?? [...new Set(possible.map(formatAnswer))];
      this.#assert(observation, answer, `got ${seen} for ${key} from ${step.lookup}. Allowed: ${allowed}`);
      for (const row of answer?.rows ?? [])
        this.#assert(
          observation,
          text.includes(isExact ? row.text : row.text.replace("1.10", "1.1")),
          `has lost ${row.name}`,
        );
      if (rows[0]?.name.includes("-next#")) world.count("next tier");
      world.count(`${this.plan.tables[step.lookup].mode} ${status}`);
    }
  }

  /** An outcome is `filtered`, `outage`, or a reject's code. */
  checkOutcome(observation, outcome) {
    const outcomes = this.findOutcomes(observation);
    this.#assert(observation, outcomes.has(outcome), `is ${outcome}. Allowed: ${[...outcomes]}`);
    world.count(outcome);
  }

  checkReject(observation, { _error, _input }) {
    this.checkOutcome(observation, _error.code);
    const isKept = _input === observation.event.text || _input === stringify(parse(observation.event.text));
    this.#assert(observation, isKept && _error.message.length > 0, `is rejected without its text: ${_input}`);
  }

  /** Returns every allowed outcome of an event, other than a result. */
  findOutcomes(observation) {
    const { event } = observation;
    if (event.flaw === "invalid-json") return new Set([event.flaw]);
    const outcomes = new Set(event.flaw && [event.flaw]);
    let nexts = [];
    for (const step of this.plan.steps) {
      if ("map" in step) {
        if (event.outcome !== "keep") return outcomes.add(event.outcome);
        continue;
      }
      const keys = step.by.includes(".") ? nexts : [event.keys[step.by]];
      const answers = keys.flatMap((key) => this.#findAnswers(step, key, observation));
      for (const answer of answers) if (!passes(step, answer)) outcomes.add(findOutcome(step, answer));
      nexts = [...new Set(answers.map(({ rows }) => (rows.length === 0 ? null : rows[0].next)))];
    }
    return outcomes;
  }

  /** Returns whether an outage of some table could have made start-up fail. */
  mayBeDown(observation) {
    return [...this.#models.values()].some((model) => model.mayBeDown(observation));
  }

  get #hasMap() {
    return this.plan.steps.some((step) => "map" in step);
  }

  #findAnswers(step, key, observation) {
    if (key === null || typeof key === "object") return [{ status: "missing", rows: [] }];
    const query = { ...observation, key: String(key), asOfMs: step.asOf && observation.event.atMs };
    const answersFrom = (model) => [
      ...[...new Set(model.fresh(query))].map((rows) => ({ status: rows.length > 0 ? "found" : "missing", rows })),
      ...(model.mayRefuse(query) ? [{ status: "refused", rows: [] }] : []),
      ...(model.mayBeDown(query) ? [...model.stale(query).map((rows) => ({ status: "stale", rows })), FAILED] : []),
    ];
    const { fallback, onMiss } = this.plan.tables[step.lookup];
    const first = answersFrom(this.#models.get(step.lookup));
    const own = onMiss ? passDownTiers(first, answersFrom(this.#models.get(onMiss.table))) : first;
    if (fallback === undefined || !own.includes(FAILED)) return own;
    const second = answersFrom(this.#models.get(fallback));
    return [
      ...own.filter((answer) => answer !== FAILED),
      ...second.map(({ rows }) => (rows.length > 0 ? { status: "fallback", rows } : FAILED)),
    ];
  }

  #assert({ event, host, fromMs }, isTrue, problem) {
    const age = Math.round(world.nowMs - fromMs);
    world.check(isTrue, () => `Event ${event.n}, which ${host.name} has had for ${age} ms, ${problem}\n${event.text}`);
  }
}

const FAILED = { status: "failed", rows: [] };

/** Only a fresh row or a refusal is final in the first tier. Its stale row serves if the next tier is down too. */
function passDownTiers(first, next) {
  const isFinal = ({ status }) => status === "found" || status === "refused";
  if (first.every(isFinal)) return first;
  const stale = next.includes(FAILED) ? first.filter(({ status, rows }) => status === "stale" && rows.length > 0) : [];
  return [...first.filter(isFinal), ...stale, ...next];
}

const passes = (step, answer) => findOutcome(step, answer) === undefined;

function findOutcome({ how, onError }, { status, rows }) {
  if (status === "refused") return "lookup-failed";
  if (status === "failed") return { fail: "outage", reject: "lookup-failed" }[onError];
  return rows.length === 0 && how === "inner" ? "filtered" : undefined;
}

const formatAnswer = ({ status, rows }) => [status, ...rows.map(({ name }) => name)].join(" ");
