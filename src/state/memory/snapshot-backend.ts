import type { MemoryBudget } from "../../base/memory-budget.js";
import type { SnapshotBackend } from "../snapshot-backend.js";
import type { SnapshotSpec } from "../stores.js";
import { RecycledMemory } from "./recycled-memory.js";
import { Snapshot } from "./snapshot.js";
import { SnapshotFile } from "./snapshot-file.js";

/** Creates a backend that saves snapshots only if there is a `statePath`. With `isShared`, threads can share them. */
export function createMemoryBackend(
  table: string,
  spec: SnapshotSpec,
  statePath: string | undefined,
  memory: MemoryBudget,
  isShared = false,
): SnapshotBackend<Snapshot> {
  const recycled = new RecycledMemory(isShared);
  const create = async (): Promise<Snapshot> => new Snapshot(spec, memory, recycled);
  return { create, persistence: statePath === undefined ? undefined : new SnapshotFile(statePath, table, create) };
}
