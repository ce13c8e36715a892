import { utimes } from "node:fs/promises";
import { messageOf, SidejoinError } from "../../base/errors.js";
import type { Keeper, KeptLabel } from "../../state/snapshot-backend.js";
import type { Edition, EditionBuilder } from "./generations.js";

/** A table's last good rows, on disk. They are a safeguard, so whatever goes wrong with them is only a warning. */
export class LastGood {
  #kept: Edition | undefined;

  /** `identity` is a digest of the options that shape the rows. */
  constructor(
    private readonly keeper: Keeper,
    private readonly identity: string,
    private readonly warn: (message: string) => void,
  ) {}

  /** That of the rows that were kept, if there are any that can be used. */
  async label(): Promise<KeptLabel | undefined> {
    const label = await this.keeper.readLabel().catch(() => undefined);
    return label?.identity === this.identity ? label : undefined;
  }

  /** They were last known to be up to date at `confirmedAtMs`. */
  async restore(builder: EditionBuilder, signal: AbortSignal): Promise<(Edition & KeptLabel) | undefined> {
    try {
      this.#check(await this.keeper.readLabel());
      const kept = await this.keeper.restore();
      await builder.build(kept.store, async () => this.#check(kept), signal);
      this.#kept = kept;
      return kept;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ENOENT") this.#complain("use", error);
      return undefined;
    }
  }

  /** Notes that an edition is up to date, and writes it unless it has been. */
  async keep(edition: Edition, nowMs: number): Promise<void> {
    const { keeper, identity } = this;
    const { store } = edition;
    try {
      if (edition !== this.#kept) await keeper.write(store, { ...edition, identity, entryCount: store.entryCount });
      await utimes(keeper.path, nowMs / 1000, nowMs / 1000);
      this.#kept = edition;
    } catch (error) {
      this.#kept = undefined;
      this.#complain("write", error);
    }
  }

  #check({ identity }: KeptLabel): void {
    if (identity !== this.identity) throw new SidejoinError("it was made with other options for the table");
  }

  #complain(verb: "use" | "write", error: unknown): void {
    this.warn(`cannot ${verb} its snapshot ${this.keeper.path}: ${messageOf(error).replace(/\.$/, "")}.`);
  }
}
