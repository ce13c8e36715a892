// Helpers for the formats that are read whole.

import type { MemoryBudget } from "../../base/memory-budget.js";
import type { Chunks } from "../../formats/encodings.js";

const CHUNK_BYTES = 2 ** 16;

/** Returns all of a file's bytes. They count against `limits.memory` only until then. `onChunk` reports progress. */
export async function collectBytes(chunks: Chunks, memory: MemoryBudget, onChunk = (): void => {}): Promise<Buffer> {
  const all: Buffer[] = [];
  let sizeBytes = 0;
  try {
    for await (const chunk of chunks) {
      memory.reserve(chunk.length);
      sizeBytes += chunk.length;
      all.push(chunk);
      onChunk();
    }
    return Buffer.concat(all);
  } finally {
    memory.release(sizeBytes);
  }
}

export async function* splitBytes(bytes: Buffer): Chunks {
  for (let at = 0; at < bytes.length; at += CHUNK_BYTES) yield bytes.subarray(at, at + CHUNK_BYTES);
}
