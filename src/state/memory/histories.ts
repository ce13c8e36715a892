// How a snapshot finds the version in force. A key with several entries gets a history: their count, their times in
// order, and their addresses. The first word of the key's latest entry holds the history's address, or 0.

import type { Kernel } from "../../kernel/kernel.js";
import { LATEST, type Probe } from "../../model/probe.js";
import { type OldestTime, TIME_BYTES } from "../stores.js";

export const HEADER_BYTES = 12;

export function rowAt({ bytes }: Kernel, entry: number): number {
  return entry + HEADER_BYTES + bytes.readUInt32LE(entry + 4);
}

export function measureHistory(entries: number): number {
  return Math.ceil((8 + entries * 12) / 8) * 8;
}

/** Writes a key's history from its entries in source order. Returns how many lost to a later entry of equal time. */
export function writeHistory(kernel: Kernel, chain: readonly number[], history: number): number {
  const { bytes, words, floats } = kernel;
  const all = chain.map((entry) => ({ entry, timeMs: bytes.readDoubleLE(rowAt(kernel, entry)) }));
  const kept = all.sort((a, b) => a.timeMs - b.timeMs).filter(({ timeMs }, i) => timeMs !== all[i + 1]?.timeMs);
  words[history / 4] = kept.length;
  for (let i = 0; i < kept.length; i++) {
    floats[history / 8 + 1 + i] = kept[i]!.timeMs;
    words[history / 4 + 2 + kept.length * 2 + i] = kept[i]!.entry;
  }
  bytes.writeUInt32LE(history, chain.at(-1)!);
  return all.length - kept.length;
}

/** Replaces each address at `entries`, a key's latest entry, with the entry in force at its slot's time, or 0. */
export function pickVersions({ words, floats }: Kernel, entries: number, probe: Probe, oldest: OldestTime): void {
  const { count, times } = probe;
  const view = new DataView(words.buffer);
  for (let slot = 0, at = entries / 4; slot < count; slot++, at++) {
    const latest = words[at]!;
    if (latest === 0) continue;
    const atMs = times === undefined ? LATEST : times[slot]!;
    const history = view.getUint32(latest, true);
    if (history === 0) {
      const timeMs = view.getFloat64(latest + HEADER_BYTES + view.getUint32(latest + 4, true), true);
      if (timeMs > atMs || timeMs < oldest(atMs)) words[at] = 0;
      continue;
    }
    const length = words[history / 4]!;
    const first = history / 8 + 1;
    let [low, high] = [0, length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (floats[first + middle]! <= atMs) low = middle + 1;
      else high = middle;
    }
    words[at] = low === 0 || floats[first + low - 1]! < oldest(atMs) ? 0 : words[(first + length) * 2 + low - 1]!;
  }
}

/** Shrinks each span to exclude the row's leading time, and turns each delete into a miss. */
export function dropTimes(spans: Uint32Array, counts: Uint32Array): void {
  for (let slot = 0; slot < counts.length; slot++) {
    if (counts[slot] === 0) continue;
    spans[slot * 2]! += TIME_BYTES;
    if (spans[slot * 2] === spans[slot * 2 + 1]) counts[slot] = 0;
  }
}
