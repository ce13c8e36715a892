// Keeps a preloaded table up to date. Loads run one at a time, and the old rows serve until one has succeeded.

import { aboutTable, ShrinkError, SourceError } from "../../base/errors.js";
import type { Runtime } from "../../base/runtime-context.js";
import { asSentence, count, groupDigits } from "../../base/wording.js";
import { pin, type Source } from "../../model/table.js";
import type { Shelf } from "../../state/snapshot-backend.js";
import { sendable } from "../../threads/channel.js";
import type { Reflection } from "../../threads/shared-table.js";
import type { Outage } from "../local-lookup.js";
import { DEFAULT_MAX_SHRINK } from "../options.js";
import { Requests } from "../request-executor.js";
import type { TableSpec } from "../row-rules.js";
import { type Edition, EditionBuilder } from "./generations.js";
import { LastGood } from "./last-good.js";
import { type ReloadPolicy, Schedule } from "./schedule.js";

export interface PreloadSpec extends TableSpec {
  readonly reload: ReloadPolicy | undefined;
  /** In milliseconds, or Infinity. */
  readonly staleIfError: number;
  readonly shelf: Shelf;
  /** A digest of the options that shape its rows. */
  readonly identity: string;
  /** Has other threads answer from the same, and resolves once they do. */
  readonly lend?: ((reflection: Reflection) => Promise<void>) | undefined;
}

export class Loader {
  edition: Edition | undefined;
  /** Set from a load that fails until one succeeds. */
  outage: Outage | undefined;
  readonly counts = { reloads: 0, failedLoads: 0 };
  readonly builder: EditionBuilder;
  readonly requests: Requests;
  readonly #schedule: Schedule;
  readonly #lastGood: LastGood | undefined;
  readonly #closing = new AbortController();
  /** The end of the last load that was asked for. It never rejects. */
  #queue: Promise<unknown> = Promise.resolve();
  /** The last version that was too small. There is no need to read it again to know that. */
  #refused: { readonly version: string; readonly error: ShrinkError } | undefined;

  constructor(
    private readonly spec: PreloadSpec,
    private readonly source: Source,
    private readonly runtime: Runtime,
  ) {
    this.builder = new EditionBuilder(spec, spec.shelf, runtime);
    this.requests = new Requests(spec.name, source, spec.requests, runtime);
    this.#schedule = new Schedule(spec.reload, runtime);
    this.#lastGood =
      spec.shelf.keeper && new LastGood(spec.shelf.keeper, spec.identity, (message) => this.#warn(message));
  }

  /** Loads from the source, or else from the last good snapshot. @throws SourceError if there is neither. */
  start(): Promise<void> {
    return this.#inTurn(async () => {
      // A restart must not let in what a reload would have refused.
      const keptRows = this.spec.reload && (await this.#lastGood?.label())?.rows;
      try {
        await this.#load(keptRows);
      } catch (error) {
        if (await this.#restore(error as SourceError)) return;
        if (!((error as SourceError).cause instanceof ShrinkError)) throw error;
        await this.#load(undefined);
      }
    });
  }

  /** `force` accepts any shrinking. @throws SourceError */
  reload(force: boolean): Promise<void> {
    return this.#inTurn(async () => {
      const { edition, outage } = this;
      await this.#load(force ? undefined : edition?.rows).catch((error: SourceError) => {
        if (edition !== undefined && error.message !== outage?.error.message) this.#warnOfStale(error);
        throw error;
      });
      if (outage !== undefined) this.#warn(`${this.source.description} has loaded.`);
    });
  }

  async close(): Promise<void> {
    this.#closing.abort();
    this.#schedule.stop();
    this.requests.close();
    await this.#queue;
    this.edition?.store.release();
    this.edition = undefined;
    this.outage = { error: new SourceError(this.spec.name, new Error("the table is closed")), sinceMs: 0 };
    await this.source.close();
  }

  #inTurn(load: () => Promise<void>): Promise<void> {
    const done = this.#queue.then(() => this.#schedule.stop()).then(load);
    const scheduleNext = (): void => {
      // A failure is recorded and told by the load itself.
      const reload = (): void => void this.reload(false).catch(() => {});
      if (!this.#closing.signal.aborted) this.#schedule.next(this.outage !== undefined, reload);
    };
    this.#queue = done.then(scheduleNext, scheduleNext);
    return done;
  }

  /** `oldRows` is what the new rows are measured against, if anything. */
  async #load(oldRows: number | undefined): Promise<void> {
    const { clock } = this.runtime;
    const old = this.edition;
    try {
      this.edition = await this.requests.setUp((signal, onProgress) => this.#read(oldRows, signal, onProgress));
    } catch (error) {
      this.counts.failedLoads++;
      this.outage = { error: error as SourceError, sinceMs: this.outage?.sinceMs ?? clock.wallTime() };
      await this.#lend();
      throw error;
    }
    this.outage = undefined;
    await this.#lend();
    if (old !== undefined && old !== this.edition) {
      old.store.release();
      this.counts.reloads++;
    }
    this.#refused = undefined;
    // Even where nothing guards the start, an empty file is no reason to give up the last good rows.
    if (old === undefined && this.edition.rows === 0 && (await this.#lastGood?.label())?.rows) return;
    await this.#lastGood?.keep(this.edition, clock.wallTime());
  }

  async #read(oldRows: number | undefined, signal: AbortSignal, onProgress: () => void): Promise<Edition> {
    const pinned = await pin(this.source, signal);
    const { version } = pinned;
    if (version !== undefined && version === this.edition?.version) return this.edition;
    const kept = version !== undefined && this.edition === undefined ? await this.#keptAs(version, signal) : undefined;
    if (kept !== undefined) return kept;
    if (oldRows !== undefined && this.#refused && version === this.#refused.version) throw this.#refused.error;
    onProgress();
    const edition = await this.builder.load(pinned, this.source, signal, onProgress);
    const maxShrink = this.spec.reload?.maxShrink ?? DEFAULT_MAX_SHRINK;
    if (!oldRows || (oldRows - edition.rows) / oldRows <= maxShrink) return edition;
    edition.store.release();
    const place = this.source.isSelfNaming
      ? `${this.source.description}${pinned.partition ? ` (${pinned.partition})` : ""}: `
      : "";
    const problem = `it has ${count(edition.rows, "row")} in place of ${groupDigits(oldRows)}`;
    const way = this.edition ? "force a reload" : `delete ${this.spec.shelf.keeper?.path}`;
    const error = new ShrinkError(
      `${place}${problem}, which is a loss of more than reload.maxShrink (${maxShrink}). If that is meant, raise it or ${way}.`,
    );
    this.#refused = version === undefined ? undefined : { version, error };
    throw error;
  }

  /** The last good rows, if they are known to be of this version of the source. */
  async #keptAs(version: string, signal: AbortSignal): Promise<Edition | undefined> {
    if ((await this.#lastGood?.label())?.version !== version) return undefined;
    const kept = await this.#lastGood!.restore(this.builder, signal);
    if (kept?.version === version) return kept;
    kept?.store.release();
    return undefined;
  }

  async #restore(error: SourceError): Promise<boolean> {
    const edition = await this.#lastGood?.restore(this.builder, this.#closing.signal);
    if (edition === undefined) return false;
    // The rows were good until their next load was due.
    const dueMs = this.#schedule.dueAfter(edition.confirmedAtMs);
    const sinceMs = Math.min(dueMs < Infinity ? dueMs : edition.confirmedAtMs, this.runtime.clock.wallTime());
    if (this.runtime.clock.wallTime() - sinceMs >= this.spec.staleIfError) {
      edition.store.release();
      this.#warn("its snapshot is older than staleIfError allows.");
      return false;
    }
    this.edition = edition;
    this.outage = { error, sinceMs };
    await this.#lend();
    this.#warnOfStale(error);
    return true;
  }

  async #lend(): Promise<void> {
    const { edition, outage } = this;
    await this.spec.lend?.({
      index: edition?.store.index,
      paddedKeyColumns: edition?.paddedKeyColumns,
      outage: outage && { ...outage, error: sendable(outage.error) },
    });
  }

  #warnOfStale({ message }: SourceError): void {
    if (this.#closing.signal.aborted) return;
    const loadedAt = new Date(this.edition!.loadedAtMs).toISOString().replace(/\.\d+/, "");
    this.runtime.warn(`${asSentence(message)} Meanwhile its rows of ${loadedAt} serve, as stale.`);
  }

  #warn(message: string): void {
    this.runtime.warn(aboutTable(this.spec.name, message));
  }
}
