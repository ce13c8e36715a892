// A preloaded table on disk. Each load has a file of its own, which never changes once it is complete, so any number of
// processes may share it. `current.json` names the last good file.
import { createHash, randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { mkdir, readFile, stat } from "node:fs/promises";
import { basename, join } from "node:path";
import * as z from "zod";
import { getMessage, SidejoinError } from "../../base/errors.js";
import { removeAbandoned, replaceFile, syncFile, toFileName } from "../files.js";
import type { Manifest, SnapshotBackend, SnapshotPersistence, StoredManifest } from "../snapshot-backend.js";
import { checkFormat, createCorruptionError, manifestSchema, parseStored } from "../snapshot-backend.js";
import type { SnapshotSpec } from "../stores.js";
import { openDatabase } from "./database.js";
import { DiskSnapshot, removeDatabase } from "./snapshot.js";

const FORMAT_VERSION = 1;

const currentSchema = manifestSchema.extend({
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
      const current = await this.#findCurrentFile();
      const isUnused = (name: string): boolean => /\.mdb(-lock)?$/.test(name) && name.replace("-lock", "") !== current;
      await removeAbandoned(this.#folder, isUnused);
      return new DiskSnapshot(path, await openDatabase(path, { syncs: false }), this.spec);
    } catch (cause) {
      throw new SidejoinError(`Cannot write to ${this.#folder}: ${getMessage(cause)}.`, { cause });
    }
  }

  async readManifest(): Promise<StoredManifest & z.output<typeof currentSchema>> {
    const [text, { mtimeMs }] = await Promise.all([readFile(this.path), stat(this.path)]);
    checkFormat(parseStored(currentSchema.pick({ format: true }), text).format, FORMAT_VERSION);
    return { ...parseStored(currentSchema, text), confirmedAtMs: mtimeMs };
  }

  async restore(): Promise<StoredManifest & { readonly store: DiskSnapshot }> {
    const manifest = await this.readManifest();
    const path = join(this.#folder, manifest.file);
    const isWhole = async (): Promise<boolean> =>
      (await stat(path).catch(() => undefined))?.size === manifest.fileBytes;
    if (!(await isWhole())) throw createCorruptionError();
    if (manifest.fileSha256 !== undefined && manifest.fileSha256 !== (await digestFile(path)))
      throw createCorruptionError();
    const store = new DiskSnapshot(path, await openDatabase(path, { syncs: false }), this.spec, manifest.prefixes);
    store.isPersisted = true;
    if (await isWhole()) return { ...manifest, store };
    // Another writer has deleted the file since the first check, and LMDB may have created an empty one in its place.
    store.isPersisted = false;
    store.release();
    throw new SidejoinError("it was replaced while it was being read");
  }

  async write(store: DiskSnapshot, manifest: Manifest): Promise<void> {
    const [old, file] = [await this.#findCurrentFile(), basename(store.path)];
    await syncFile(store.path);
    const { size: fileBytes } = await stat(store.path);
    const fileSha256 = await digestFile(store.path);
    const prefixes = store.prefixIndex?.prefixes;
    const current = { ...manifest, format: FORMAT_VERSION, file, fileBytes, fileSha256, prefixes };
    await replaceFile(this.path, (opened) => opened.writeFile(JSON.stringify(currentSchema.parse(current))));
    store.isPersisted = true;
    // A process that has the old file open can still read it. On Windows the file then stays until it is abandoned.
    if (old !== undefined && old !== file) await removeDatabase(join(this.#folder, old)).catch(() => {});
  }

  async #findCurrentFile(): Promise<string | undefined> {
    return (await this.readManifest().catch(() => undefined))?.file;
  }
}

/** Returns a file's SHA-256. LMDB has no checksums, and a damaged page would give wrong rows or end the process. */
async function digestFile(path: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(path, { highWaterMark: 2 ** 20 })) hash.update(chunk as Buffer);
  return hash.digest("hex");
}
