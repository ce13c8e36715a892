import type { Spans } from "../base/bytes.js";
import type { KeyShape } from "../model/key.js";
import type { FastPathKeys, Probe } from "../model/probe.js";
import { scratchWith, TEXT } from "./scratch.js";

/** Fills a probe from a list of spans for each key column. A span is valid JSON, or empty for an absent value. */
export function fillProbe(probe: Probe, bytes: Buffer, parts: readonly Spans[]): Probe {
  return probe.addJson(bytes, parts, copyFastPathKeys(bytes, parts, probe.count, probe.shape));
}

/** Returns the fast-path keys as views of the scratch memory. In JavaScript this loop takes three times as long. */
function copyFastPathKeys(bytes: Buffer, parts: readonly Spans[], count: number, shape: KeyShape): FastPathKeys {
  const kernel = scratchWith(bytes);
  const list = kernel.allocate(parts.length * 8);
  for (let part = 0; part < parts.length; part++) {
    const spans = kernel.putWords(parts[part]!);
    kernel.words[list / 4 + part * 2] = spans;
    kernel.words[list / 4 + part * 2 + 1] = Number(shape.normalizers[part] === undefined);
  }
  const size = bytes.length + count * parts.length;
  const out = kernel.allocate(size);
  const bounds = kernel.allocate((count + 1) * 4) / 4;
  const statuses = kernel.allocate(count);
  const { words } = kernel;
  words[bounds] = 0;
  const slow = kernel.call.copyKeys(TEXT, list, parts.length, count, shape.maxBytes, out, size, bounds * 4, statuses);
  return {
    bytes: kernel.bytes.subarray(out, out + words[bounds + count]!),
    bounds: words.subarray(bounds, bounds + count + 1),
    statuses: kernel.bytes.subarray(statuses, statuses + count),
    isComplete: slow === 0,
  };
}
