import { utimes } from "node:fs/promises";
import { getMessage, SidejoinError } from "../../base/errors.js";
import type { SnapshotPersistence, StoredManifest } from "../../state/snapshot-backend.js";
import type { GenerationBuilder, TableGeneration } from "./generations.js";

/** A table's last good rows, on disk. They are a safeguard, so whatever goes wrong with them is only a warning. */
export class LastGoodSnapshot {
  #kept: TableGeneration | undefined;

  /** `identity` is a digest of the options that shape the rows. */
  constructor(
    private readonly persistence: SnapshotPersistence,
    private readonly identity: string,
    private readonly warn: (message: string) => void,
  ) {}

  /** That of the rows that were kept, if there are any that can be used. */
  async label(): Promise<StoredManifest | undefined> {
    const label = await this.persistence.readLabel().catch(() => undefined);
    return label?.identity === this.identity ? label : undefined;
  }

  /** They were last known to be up to date at `confirmedAtMs`. */
  async restore(
    builder: GenerationBuilder,
    signal: AbortSignal,
  ): Promise<(TableGeneration & StoredManifest) | undefined> {
    try {
      this.#check(await this.persistence.readLabel());
      const kept = await this.persistence.restore();
      await builder.build(kept.store, async () => this.#check(kept), signal);
      this.#kept = kept;
      return kept;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ENOENT") this.#complain("use", error);
      return undefined;
    }
  }

  /** Notes that an edition is up to date, and writes it unless it has been. */
  async keep(generation: TableGeneration, nowMs: number): Promise<void> {
    const { persistence, identity } = this;
    const { store } = generation;
    try {
      if (generation !== this.#kept)
        await persistence.write(store, { ...generation, identity, entryCount: store.entryCount });
      await utimes(persistence.path, nowMs / 1000, nowMs / 1000);
      this.#kept = generation;
    } catch (error) {
      this.#kept = undefined;
      this.#complain("write", error);
    }
  }

  #check({ identity }: StoredManifest): void {
    if (identity !== this.identity) throw new SidejoinError("it was made with other options for the table");
  }

  #complain(verb: "use" | "write", error: unknown): void {
    this.warn(`cannot ${verb} its snapshot ${this.persistence.path}: ${getMessage(error).replace(/\.$/, "")}.`);
  }
}
