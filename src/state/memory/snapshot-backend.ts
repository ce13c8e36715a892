import type { MemoryBudget } from "../../base/memory-budget.js";
import type { SnapshotBackend } from "../snapshot-backend.js";
import type { SnapshotSpec } from "../stores.js";
import { RecycledMemory } from "./recycled-memory.js";
import { Snapshot } from "./snapshot.js";
import { SnapshotFile } from "./snapshot-file.js";

/** Without a `statePath` nothing is kept. Other threads can read the snapshots of one that `isShared`. */
export function createMemoryBackend(
  table: string,
  spec: SnapshotSpec,
  statePath: string | undefined,
  memory: MemoryBudget,
  isShared = false,
): SnapshotBackend<Snapshot> {
  const spare = new RecycledMemory(isShared);
  const create = async (): Promise<Snapshot> => new Snapshot(spec, memory, spare);
  return { create, persistence: statePath === undefined ? undefined : new SnapshotFile(statePath, table, create) };
}
