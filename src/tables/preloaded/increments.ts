// Incremental loads. The rows that have changed since the last full load are kept in a small store of their own, which
// hides the same keys of the large one. Each increment replaces that small store, so lookups see all of it or none.

import { giveBack } from "../../base/pool.js";
import type { RuntimeContext } from "../../base/runtime-context.js";
import type { Rows } from "../../model/row.js";
import { releaseRows } from "../../model/row.js";
import type { PinnedScan } from "../../model/source.js";
import type { Snapshot } from "../../state/memory/snapshot.js";
import { withOverlay } from "../../state/overlay.js";
import type { SnapshotBackend } from "../../state/snapshot-backend.js";
import type { RowStore } from "../../state/stores.js";
import type { TableSpec } from "../row-rules.js";
import { RowRules } from "../row-rules.js";
import type { GenerationBuilder, TableGeneration } from "./generations.js";

/** What the increments since a full load have brought. */
export interface Increments {
  /** Undefined until a row has changed. */
  readonly store: Snapshot | undefined;
  readonly cursor: string;
  /** The keys that the full load lacked. */
  readonly addedRows: number;
  readonly loadedAtMs: number;
}

export interface IncrementSpec {
  readonly fullEveryMs: number;
  readonly backend: SnapshotBackend<Snapshot>;
}

/** Each increment copies the changed rows, so a full load is due once they exceed both of these. */
const MAX_CHANGED = { share: 0.1, rows: 10_000 };
const PIECE_BYTES = 2 ** 20;

export class IncrementLoader {
  /** One set of rules for all increments, which would otherwise repeat the warnings of the rows in the overlap. */
  readonly #rules: RowRules;

  constructor(
    private readonly spec: TableSpec & IncrementSpec,
    private readonly builder: GenerationBuilder,
    private readonly runtime: RuntimeContext,
  ) {
    this.#rules = new RowRules(spec, runtime);
  }

  /** Whether the next load may be an increment. */
  canFollow(full: TableGeneration, last: Increments | undefined): boolean {
    const isSmall = (last?.store?.entryCount ?? 0) <= Math.max(MAX_CHANGED.rows, full.rows * MAX_CHANGED.share);
    return (
      full.cursor !== undefined && isSmall && this.runtime.clock.wallTime() < full.loadedAtMs + this.spec.fullEveryMs
    );
  }

  /** Reads the rows from the last cursor on. If none has changed, the result has the store of `last`. */
  async load(
    full: TableGeneration,
    last: Increments | undefined,
    pinned: PinnedScan,
    signal: AbortSignal,
    onProgress: () => void,
  ): Promise<Increments> {
    const loadedAtMs = this.runtime.clock.wallTime();
    const from = last?.cursor ?? full.cursor!;
    const served = withOverlay(full.store, last?.store);
    const store = await this.spec.backend.create();
    let addedRows = last?.addedRows ?? 0;
    const appendChanges = async (pause: () => Promise<void>): Promise<void> => {
      for await (const page of pinned.scan(from)) {
        await pause();
        const { changed, newKeys } = findChanges(page, this.#rules.selectUsableRows(page), served);
        if (changed.length > 0 && store.entryCount === 0 && last?.store) await copyRows(last.store, store, pause);
        store.append(page, changed);
        addedRows += newKeys;
        releaseRows(page);
      }
    };
    await this.builder.build(store, appendChanges, signal, onProgress);
    const hasChanges = store.entryCount > 0;
    if (!hasChanges) store.release();
    return { store: hasChanges ? store : last?.store, cursor: pinned.cursor ?? from, addedRows, loadedAtMs };
  }
}

/** Returns the rows that differ from those being served. The overlap brings the same rows again and again. */
function findChanges(
  page: Rows,
  usable: readonly number[],
  served: Pick<RowStore, "read">,
): { changed: number[]; newKeys: number } {
  const { bytes, spans, counts } = served.read(page.keys, () => -Infinity);
  const changed = usable.filter(
    (row) =>
      bytes.compare(page.bytes, page.spans[row * 2], page.spans[row * 2 + 1], spans[row * 2], spans[row * 2 + 1]) !== 0,
  );
  const newKeys = changed.filter((row) => counts[row] === 0).length;
  for (const memory of [bytes, spans, counts]) giveBack(memory);
  return { changed, newKeys };
}

async function copyRows(from: Snapshot, to: Snapshot, pause: () => Promise<void>): Promise<void> {
  for (const piece of from.copyEntries(Buffer.allocUnsafe(PIECE_BYTES))) {
    to.appendEntries(piece);
    await pause();
  }
  to.adoptEntries(from.entryCount);
}
