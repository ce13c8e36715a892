import { world } from "./world.js";

/** When and how a component misbehaves. All faults are drawn up front, and end with the fault phase. */
export class FaultSchedule {
  all = [];

  /** A run has only some of the kinds, so that no kind hides another. `onFault` is called as a fault begins. */
  constructor(name, kinds, { maxFaults = 5, onFault = () => {} } = {}) {
    const { random, nowMs, faultsEndMs } = world;
    const chosen = kinds.length === 1 ? kinds : random.some(kinds);
    const maxCount = chosen.length === 0 ? 0 : maxFaults;
    const starts = random.list(0, maxCount, () => nowMs + (faultsEndMs - nowMs) * random.next());
    for (const fromMs of nowMs < faultsEndMs ? starts.sort((a, b) => a - b) : []) {
      if (fromMs < this.all.at(-1)?.toMs) continue;
      const kind = random.pick(chosen);
      const fault = { kind, fromMs, toMs: Math.min(fromMs + random.scale(100, 30_000), faultsEndMs) };
      this.all.push(fault);
      world.outside.after(fromMs - nowMs, () => {
        world.note(`${name} is ${fault.kind} for ${Math.round(fault.toMs - fromMs)} ms`);
        onFault(fault);
      });
    }
  }

  get active() {
    return this.all.find(({ fromMs, toMs }) => fromMs <= world.nowMs && world.nowMs < toMs);
  }

  /** Returns a random latency for one message. */
  latencyMs() {
    return this.active?.kind === "slow" ? world.random.scale(20, 6000) : world.random.scale(0.1, 15);
  }
}

/** Returns whether any of the schedules had a fault between two times. */
export function hadFault(schedules, fromMs, toMs) {
  return listFaults(schedules).some((fault) => fault.fromMs <= toMs && fault.toMs >= fromMs);
}

/** Returns the last time, up to `timeMs`, at which no schedule had had a fault for `forMs`. */
export function findLastHealthyMs(schedules, timeMs, forMs) {
  const fault = listFaults(schedules).find(({ fromMs, toMs }) => fromMs < timeMs && toMs + forMs > timeMs);
  return fault === undefined ? timeMs : findLastHealthyMs(schedules, fault.fromMs, forMs);
}

const listFaults = (schedules) => schedules.flatMap((faults) => faults?.all ?? []);
