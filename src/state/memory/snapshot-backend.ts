import type { MemoryBudget } from "../../base/memory-budget.js";
import type { Shelf } from "../snapshot-backend.js";
import type { SealedSpec } from "../stores.js";
import { Spare } from "./recycled-memory.js";
import { Snapshot } from "./snapshot.js";
import { SnapshotFile } from "./snapshot-file.js";

/** Without a `statePath` nothing is kept. Other threads can read the snapshots of one that `isShared`. */
export function memoryShelf(
  table: string,
  spec: SealedSpec,
  statePath: string | undefined,
  memory: MemoryBudget,
  isShared = false,
): Shelf<Snapshot> {
  const spare = new Spare(isShared);
  const create = async (): Promise<Snapshot> => new Snapshot(spec, memory, spare);
  return { create, keeper: statePath === undefined ? undefined : new SnapshotFile(statePath, table, create) };
}
