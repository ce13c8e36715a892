import { world } from "./world.js";

/** When something misbehaves, and how. All its spells are drawn at once, and end with the storm. */
export class Weather {
  spells = [];

  /** Each run has only some of the kinds, so that no kind hides another. `onSpell` is told as each begins. */
  constructor(name, kinds, { most = 5, onSpell = () => {} } = {}) {
    const { random, nowMs, calmFromMs } = world;
    const chosen = kinds.length === 1 ? kinds : random.some(kinds);
    const starts = random.list(0, chosen.length === 0 ? 0 : most, () => nowMs + (calmFromMs - nowMs) * random.next());
    for (const fromMs of nowMs < calmFromMs ? starts.sort((a, b) => a - b) : []) {
      if (fromMs < this.spells.at(-1)?.toMs) continue;
      const spell = {
        kind: random.pick(chosen),
        fromMs,
        toMs: Math.min(fromMs + random.scale(100, 30_000), calmFromMs),
      };
      this.spells.push(spell);
      world.outside.after(fromMs - nowMs, () => {
        world.note(`${name} is ${spell.kind} for ${Math.round(spell.toMs - fromMs)} ms`);
        onSpell(spell);
      });
    }
  }

  get spell() {
    return this.spells.find(({ fromMs, toMs }) => fromMs <= world.nowMs && world.nowMs < toMs);
  }

  /** How long a message takes. */
  latencyMs() {
    return this.spell?.kind === "slow" ? world.random.scale(20, 6000) : world.random.scale(0.1, 15);
  }
}

/** Whether any of some weathers was bad between two times. */
export function wasBad(weathers, fromMs, toMs) {
  return spellsOf(weathers).some((spell) => spell.fromMs <= toMs && spell.toMs >= fromMs);
}

/** The last time up to `timeMs` at which all had been calm for `forMs`. */
export function lastSettled(weathers, timeMs, forMs) {
  const spell = spellsOf(weathers).find(({ fromMs, toMs }) => fromMs < timeMs && toMs + forMs > timeMs);
  return spell === undefined ? timeMs : lastSettled(weathers, spell.fromMs, forMs);
}

const spellsOf = (weathers) => weathers.flatMap((weather) => weather?.spells ?? []);
