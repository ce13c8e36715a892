import { utimes } from "node:fs/promises";
import { getMessage, SidejoinError } from "../../base/errors.js";
import type { SnapshotPersistence, StoredManifest } from "../../state/snapshot-backend.js";
import type { SnapshotStore } from "../../state/stores.js";
import type { GenerationBuilder, TableGeneration } from "./generations.js";

type RestoredGeneration = TableGeneration & StoredManifest;

/** A table's last good rows, on disk. They are only a safeguard, so any failure here is a warning and not an error. */
export class LastGoodSnapshot {
  #saved: TableGeneration | undefined;

  /** `identity` is a digest of the options that shape the rows. */
  constructor(
    private readonly persistence: SnapshotPersistence,
    private readonly identity: string,
    private readonly warn: (message: string) => void,
  ) {}

  /** Returns the manifest of the saved snapshot, if there is a usable one. */
  async readManifest(): Promise<StoredManifest | undefined> {
    const manifest = await this.persistence.readManifest().catch(() => undefined);
    return manifest?.identity === this.identity ? manifest : undefined;
  }

  /** Reads the saved snapshot, if there is a usable one. It was last known to be current at `confirmedAtMs`. */
  async restore(builder: GenerationBuilder, signal: AbortSignal): Promise<RestoredGeneration | undefined> {
    try {
      this.#checkIdentity(await this.persistence.readManifest());
      const saved = await this.persistence.restore();
      await builder.build(saved.store, async () => this.#checkIdentity(saved), signal);
      this.#saved = saved;
      return saved;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ENOENT") this.#warnOfFailure("use", error);
      return undefined;
    }
  }

  /** Writes a generation unless it is already saved, and records that it was up to date at `nowMs`. */
  async save(generation: TableGeneration, nowMs: number): Promise<void> {
    const { persistence, identity } = this;
    const { store } = generation;
    try {
      if (generation !== this.#saved)
        await persistence.write(store as SnapshotStore, { ...generation, identity, entryCount: store.entryCount });
      await utimes(persistence.path, nowMs / 1000, nowMs / 1000);
      this.#saved = generation;
    } catch (error) {
      this.#saved = undefined;
      this.#warnOfFailure("write", error);
    }
  }

  #checkIdentity({ identity }: StoredManifest): void {
    if (identity !== this.identity) throw new SidejoinError("it was made with other options for the table");
  }

  #warnOfFailure(verb: "use" | "write", error: unknown): void {
    this.warn(`cannot ${verb} its snapshot ${this.persistence.path}: ${getMessage(error).replace(/\.$/, "")}.`);
  }
}
