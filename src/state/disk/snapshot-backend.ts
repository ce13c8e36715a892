// A preloaded table on disk. Each load has a file of its own, which never changes once it is whole, so any number of
// processes may share it. A small file names the last good one.
import { createHash, randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { mkdir, readFile, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import * as z from "zod";
import { getMessage, SidejoinError } from "../../base/errors.js";
import { removeAbandoned, replaceFile, syncFile, toFileName } from "../files.js";
import {
  checkFormat,
  createCorruptionError,
  labelSchema,
  type Manifest,
  parseStored,
  type SnapshotBackend,
  type SnapshotPersistence,
  type StoredManifest,
} from "../snapshot-backend.js";
import type { SnapshotSpec } from "../stores.js";
import { openDatabase } from "./database.js";
import { DiskSnapshot, removeDatabase } from "./snapshot.js";

const FORMAT_VERSION = 1;

const currentSchema = labelSchema.extend({
  format: z.number(),
  file: z.string().regex(/^[\w-]+\.mdb$/),
  fileBytes: z.number(),
  /** The first release wrote none. */
  fileSha256: z.string().optional(),
  version: z.string().optional(),
  prefixes: z.array(z.number()).optional(),
});

export class DiskBackend implements SnapshotBackend<DiskSnapshot>, SnapshotPersistence<DiskSnapshot> {
  readonly persistence = this;
  readonly path: string;
  readonly #folder: string;

  constructor(
    table: string,
    private readonly spec: SnapshotSpec,
    statePath: string,
  ) {
    this.#folder = join(statePath, "tables", `${toFileName(table)}.table`);
    this.path = join(this.#folder, "current.json");
  }

  async create(): Promise<DiskSnapshot> {
    const path = join(this.#folder, `${randomUUID()}.mdb`);
    try {
      await mkdir(this.#folder, { recursive: true, mode: 0o700 });
      const current = await this.#currentFile();
      await removeAbandoned(
        this.#folder,
        (name) => /\.mdb(-lock)?$/.test(name) && name.replace("-lock", "") !== current,
      );
      return new DiskSnapshot(path, await openDatabase(path, { syncs: false }), this.spec);
    } catch (cause) {
      throw new SidejoinError(`Cannot write to ${this.#folder}: ${getMessage(cause)}.`, { cause });
    }
  }

  async readLabel(): Promise<StoredManifest & z.output<typeof currentSchema>> {
    const [text, { mtimeMs }] = await Promise.all([readFile(this.path), stat(this.path)]);
    checkFormat(parseStored(currentSchema.pick({ format: true }), text).format, FORMAT_VERSION);
    return { ...parseStored(currentSchema, text), confirmedAtMs: mtimeMs };
  }

  async restore(): Promise<StoredManifest & { readonly store: DiskSnapshot }> {
    const label = await this.readLabel();
    const path = join(this.#folder, label.file);
    if ((await stat(path).catch(() => undefined))?.size !== label.fileBytes) throw createCorruptionError();
    if (label.fileSha256 !== undefined && label.fileSha256 !== (await digestFile(path))) throw createCorruptionError();
    const store = new DiskSnapshot(path, await openDatabase(path, { syncs: false }), this.spec, label.prefixes);
    store.isKept = true;
    return { ...label, store };
  }

  async write(store: DiskSnapshot, label: Manifest): Promise<void> {
    const [old, file] = [await this.#currentFile(), basename(store.path)];
    await syncFile(store.path);
    const { size: fileBytes } = await stat(store.path);
    const current = {
      ...label,
      format: FORMAT_VERSION,
      file,
      fileBytes,
      fileSha256: await digestFile(store.path),
      prefixes: store.networks?.prefixes,
    };
    await replaceFile(this.path, (opened) => opened.writeFile(JSON.stringify(currentSchema.parse(current))));
    store.isKept = true;
    // Another process that has it open reads on. On Windows that keeps it from going, until it counts as abandoned.
    if (old !== undefined && old !== file) await removeDatabase(join(this.#folder, old)).catch(() => {});
  }

  async #currentFile(): Promise<string | undefined> {
    return (await this.readLabel().catch(() => undefined))?.file;
  }
}

/** LMDB has no checksums, and a damaged page would give wrong rows or end the process. */
async function digestFile(path: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(path, { highWaterMark: 2 ** 20 })) hash.update(chunk as Buffer);
  return hash.digest("hex");
}
