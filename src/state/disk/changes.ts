import { statSync } from "node:fs";
import { join } from "node:path";
import * as z from "zod";
import type { Packed } from "../../core/answers.js";
import { NO_BYTES } from "../../core/bytes.js";
import { messageOf, SidejoinError } from "../../core/errors.js";
import type { Probe } from "../../core/probe.js";
import { fileNameOf } from "../files.js";
import { checkFormat, damaged, parseStored } from "../shelf.js";
import { type Bookmark, type ChangeStore, type Editor, type IsDead, type Oldest, TIME_BYTES } from "../stores.js";
import { claim } from "./claim.js";
import { type Database, isWhole, openDatabase, sizeOf, transact } from "./database.js";
import { Entries, FIRST_NAME, isLink, isSameKey, linkNameOf, nameOf, timedRow, withSuffix } from "./entries.js";

const FORMAT_VERSION = 1;
const LABEL_NAME = Buffer.of(0);
/** So that a step takes a few milliseconds. */
const SWEPT_ENTRIES = 2048;

const labelSchema = z.object({
  identity: z.string(),
  positions: z.record(z.string(), z.string()),
  highestMs: z.record(z.string(), z.number()),
  horizonMs: z.number().optional(),
  isWhole: z.boolean(),
  /** How many of the entries are links. */
  links: z.number().default(0),
});

export interface DiskSpec {
  readonly table: string;
  readonly statePath: string;
  /** A digest of the options that shape the rows. */
  readonly identity: string;
  readonly hasVersions: boolean;
}

/** A changelog's rows and its bookmark, in one file, which one process has at a time. */
export class DiskChanges implements ChangeStore, Editor {
  readonly #entries: Entries;
  #size = { entryCount: 0, sizeBytes: 0 };
  #label: Partial<z.output<typeof labelSchema>> & { links: number };

  /** `stored` is what the file says of itself, unless it is new. @throws SidejoinError, and the file is as it was. */
  static async open(
    spec: DiskSpec,
  ): Promise<{ store: DiskChanges; stored?: Bookmark & { readonly identity: string } }> {
    const path = join(spec.statePath, "changelogs", `${fileNameOf(spec.table)}.mdb`);
    let database: Database | undefined;
    let letGo: (() => Promise<void>) | undefined;
    try {
      letGo = await claim(path);
      if (statSync(path, { throwIfNoEntry: false })?.size === 0) throw damaged();
      database = await openDatabase(path, { syncs: true });
      if (!(await isWhole(database, path))) throw damaged();
      const label = database.get(LABEL_NAME);
      if (label) checkFormat(parseStored(z.object({ format: z.number() }), label).format, FORMAT_VERSION);
      const stored = label && parseStored(labelSchema, label);
      return { store: new DiskChanges(spec, path, database, letGo, stored), stored };
    } catch (cause) {
      await database?.close();
      await letGo?.();
      throw new SidejoinError(`Cannot use ${path}: ${messageOf(cause)}.`, { cause });
    }
  }

  private constructor(
    private readonly spec: DiskSpec,
    readonly path: string,
    private readonly database: Database,
    private readonly letGo: () => Promise<void>,
    stored: z.output<typeof labelSchema> | undefined,
  ) {
    this.#label = { links: 0, ...stored };
    this.#entries = new Entries(database, { layout: spec.hasVersions ? "versions" : "last", order: undefined });
    this.#size = sizeOf(database);
  }

  get entryCount(): number {
    return Math.max(0, this.#size.entryCount - 1 - this.#label.links);
  }

  get sizeBytes(): number {
    return this.#size.sizeBytes;
  }

  read(probe: Probe, oldest: Oldest): Packed {
    return this.#entries.read(probe, oldest);
  }

  first(): ReturnType<Entries["first"]> {
    return this.#entries.first();
  }

  write(edit: (editor: Editor) => void, _sizeBytes: number, bookmark: Bookmark): void {
    this.#transact(() => {
      this.#label = { identity: this.spec.identity, ...bookmark, links: this.#label.links };
      edit(this);
    });
  }

  latest(key: Buffer): ReturnType<Editor["latest"]> {
    const value = this.#entries.valueAt(key, Infinity);
    return value && { timeMs: value.readDoubleLE(0), isDelete: value.length === TIME_BYTES };
  }

  put(key: Buffer, timeMs: number, row: Buffer): void {
    if (this.spec.hasVersions) this.database.putSync(nameOf(key, timeMs), timedRow(timeMs, row));
    else if (row.length > 0) this.database.putSync(nameOf(key), timedRow(timeMs, row));
    else this.database.removeSync(nameOf(key));
  }

  linked(recordKey: Buffer): Buffer | undefined {
    return this.database.get(linkNameOf(recordKey))?.subarray(TIME_BYTES + 1);
  }

  link(recordKey: Buffer, key: Buffer | undefined, nowMs: number): void {
    const name = linkNameOf(recordKey);
    this.#remove(name);
    if (key === undefined) return;
    // An empty row would be a delete.
    this.database.putSync(name, timedRow(nowMs, Buffer.concat([Buffer.of(0), key])));
    this.#label.links++;
  }

  truncate(timeMs: number): void {
    const { database } = this;
    for (let start: Buffer = FIRST_NAME; ; ) {
      const [name] = database.getKeys({ start, limit: 1 });
      if (name === undefined) return;
      if (this.spec.hasVersions && !isLink(name))
        database.putSync(withSuffix(Buffer.from(name), timeMs), timedRow(timeMs, NO_BYTES));
      else this.#remove(name);
      start = this.spec.hasVersions ? withSuffix(Buffer.from(name), Infinity) : Buffer.from(name);
    }
  }

  *sweep(isDead: IsDead): Generator<void> {
    for (let start: Buffer | undefined = FIRST_NAME; start !== undefined; yield) {
      const range = this.database.getRange({ start, limit: SWEPT_ENTRIES + 1 });
      const entries = Array.from(range, ({ key, value }) => ({
        name: Buffer.from(key),
        timeMs: value.readDoubleLE(0),
        isDelete: value.length === TIME_BYTES,
      }));
      const dead = entries.slice(0, SWEPT_ENTRIES).filter(({ name, timeMs, isDelete }, i) => {
        const next = entries[i + 1];
        return isDead(
          timeMs,
          next && this.spec.hasVersions && isSameKey(name, next.name) ? next.timeMs : Infinity,
          isDelete,
        );
      });
      if (dead.length > 0) this.#transact(() => void dead.map(({ name }) => this.#remove(name)));
      start = entries[SWEPT_ENTRIES]?.name;
    }
  }

  clear(): void {
    this.#transact(() => {
      this.database.clearSync();
      this.#label = { links: 0 };
    });
  }

  close(): Promise<void> {
    return this.database.close().finally(this.letGo);
  }

  #remove(name: Buffer): void {
    if (this.database.removeSync(name) && isLink(name)) this.#label.links--;
  }

  /** The label is written with every edit, unless there is none. */
  #transact(edit: () => void): void {
    const before = { ...this.#label };
    try {
      transact(this.database, this.path, () => {
        edit();
        const text = JSON.stringify({ format: FORMAT_VERSION, ...this.#label });
        if (this.#label.identity !== undefined) this.database.putSync(LABEL_NAME, Buffer.from(text));
      });
    } catch (error) {
      this.#label = before;
      throw error;
    }
    this.#size = sizeOf(this.database);
  }
}
