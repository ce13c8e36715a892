import { rm } from "node:fs/promises";
import { giveBack } from "../../base/pool.js";
import type { PackedRows } from "../../model/answers.js";
import { type Key, keyAt } from "../../model/key.js";
import type { Probe } from "../../model/probe.js";
import type { Rows } from "../../model/row.js";
import { createPrefixIndex } from "../matching/kinds.js";
import type { PrefixIndex } from "../matching/prefixes.js";
import type { OldestTime, SnapshotSpec, SnapshotStore } from "../stores.js";
import { encodeTimedRows } from "../timed-rows.js";
import { type Database, measureDatabase, transact } from "./database.js";
import { EntryReader, encodeEntryKey } from "./entries.js";

/** One generation of a preloaded table, in a file of its own. `release` deletes the file unless it `isPersisted`. */
export class DiskSnapshot implements SnapshotStore {
  entryCount = 0;
  sizeBytes = 0;
  repeats: { readonly count: number; readonly key: Key } | undefined;
  isPersisted = false;
  readonly prefixIndex: PrefixIndex | undefined;
  readonly #entries: EntryReader;
  #isReleased = false;

  constructor(
    readonly path: string,
    private readonly database: Database,
    private readonly spec: SnapshotSpec,
    prefixes: readonly number[] = [],
  ) {
    this.prefixIndex = createPrefixIndex(spec.match, prefixes);
    this.#entries = new EntryReader(database, spec, this.prefixIndex);
    ({ entryCount: this.entryCount, sizeBytes: this.sizeBytes } = measureDatabase(database));
  }

  append(rows: Rows, chosen: readonly number[]): void {
    const { database, prefixIndex } = this;
    const { layout } = this.spec;
    const keys = prefixIndex?.toStoredKeys(rows.keys) ?? rows.keys;
    const { bytes: keyBytes, bounds } = keys;
    const { bytes, spans } = encodeTimedRows(rows, chosen);
    transact(database, this.path, () => {
      for (const row of chosen) {
        const key = keyBytes.subarray(bounds[row], bounds[row + 1]);
        const name = encodeEntryKey(key, layout === "many" ? this.entryCount : rows.times?.[row]);
        const value = bytes.subarray(spans[row * 2], spans[row * 2 + 1]);
        prefixIndex?.addPrefix(key.at(-1)!);
        this.entryCount++;
        if (database.putSync(name, value, { noOverwrite: true }) as unknown) continue;
        database.putSync(name, value);
        const repeatedKey = prefixIndex?.codec.decodeKey(key) ?? keyAt(key, 0, key.length);
        this.repeats = { count: (this.repeats?.count ?? 0) + 1, key: repeatedKey };
      }
    });
    this.sizeBytes = measureDatabase(database).sizeBytes;
    for (const memory of [bytes, spans]) giveBack(memory);
  }

  /** Does nothing, since the LMDB file is its own index. */
  *seal(): Generator<void> {}

  read(probe: Probe, oldest: OldestTime): PackedRows {
    return this.#entries.read(probe, oldest);
  }

  first(): ReturnType<EntryReader["first"]> {
    return this.#entries.first();
  }

  release(): void {
    if (this.#isReleased) return;
    this.#isReleased = true;
    // A file that stays behind is removed by the next load.
    void this.database
      .close()
      .then(() => (this.isPersisted ? undefined : removeDatabase(this.path)))
      .catch(() => {});
  }
}

export async function removeDatabase(path: string): Promise<void> {
  await Promise.all([path, `${path}-lock`].map((file) => rm(file, { force: true })));
}
