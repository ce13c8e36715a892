// Finds the live files of a Delta table, by replaying its last checkpoint and the commits after it.
import * as z from "zod";
import { ConfigError, SidejoinError } from "../../base/errors.js";
import type { PartitionValues } from "../storage/folders.js";
import { joinPath, type Storage, type StorageEntry, type StorageListing } from "../storage/storage.js";

/** Reads the JSON objects in one file of the log, which is NDJSON or Parquet. */
export type ReadActions = (file: StorageEntry, members: readonly string[]) => AsyncIterable<unknown>;

/** The partition values of each live file, by the file's path within the table. */
export type LiveFiles = ReadonlyMap<string, PartitionValues>;

const fileAction = z.object({
  path: z.string(),
  partitionValues: z.record(z.string(), z.string().nullable()).nullish(),
  deletionVector: z.object({ pathOrInlineDv: z.string().nullish(), offset: z.number().nullish() }).nullish(),
});
const actionSchema = z.object({
  add: fileAction.nullish(),
  remove: fileAction.nullish(),
  sidecar: z.object({ path: z.string() }).nullish(),
  protocol: z.object({ minReaderVersion: z.number(), readerFeatures: z.array(z.string()).nullish() }).nullish(),
  metaData: z.object({ configuration: z.record(z.string(), z.string().nullable()).nullish() }).nullish(),
});
type DeltaAction = z.output<typeof actionSchema>;

const lastCheckpointSchema = z.object({
  version: z.number(),
  parts: z.number().max(10_000).nullish(),
  v2Checkpoint: z.object({ path: z.string() }).nullish(),
});

const MAX_READER_VERSION = 3;
/** The first two features are harmless until the table uses them, which is checked separately. */
const KNOWN_FEATURES =
  /^(deletionVectors|columnMapping|timestampNtz|v2Checkpoint|vacuumProtocolCheck|typeWidening(-preview)?)$/;
const COMMIT = /^(\d{20})\.json$/;
const CHECKPOINT = /^(\d{20})\.checkpoint\.(?:\d{10}\.(\d{10})\.|([\da-f-]{36})\.)?(?:parquet|json)$/;

export class DeltaLog {
  readonly #folder: string;
  readonly #name: string;

  constructor(
    private readonly storage: Storage,
    root: string,
    private readonly readActions: ReadActions,
    private readonly signal: AbortSignal,
  ) {
    this.#folder = joinPath(root, "_delta_log");
    this.#name = storage.describe(root);
  }

  /** @throws ConfigError for an unsupported feature; SidejoinError if the log is incomplete. */
  async findLiveFiles(): Promise<LiveFiles> {
    const adds = new Map<string, z.output<typeof fileAction>>();
    let { protocol, metaData }: DeltaAction = {};
    for await (const action of this.#replay(await this.#list())) {
      if (action.add) adds.set(formatFileId(action.add), action.add);
      if (action.remove) adds.delete(formatFileId(action.remove));
      protocol = action.protocol ?? protocol;
      metaData = action.metaData ?? metaData;
    }
    if (!protocol || !metaData) throw this.#incompleteError("it does not describe the table");
    const { minReaderVersion, readerFeatures } = protocol;
    const feature = readerFeatures?.find((name) => !KNOWN_FEATURES.test(name));
    if (minReaderVersion > MAX_READER_VERSION) throw this.#unsupportedError(`reader version ${minReaderVersion}`);
    if (feature !== undefined) throw this.#unsupportedError(`the feature ${feature}`);
    if ((metaData.configuration?.["delta.columnMapping.mode"] ?? "none") !== "none")
      throw this.#unsupportedError("column mapping");
    return new Map(
      Array.from(adds.values(), ({ path, partitionValues, deletionVector }) => {
        if (deletionVector?.pathOrInlineDv)
          throw this.#unsupportedError("deletion vectors", "Purge them with REORG TABLE … APPLY (PURGE)");
        if (/^\/|^\w+:\/|(^|\/)\.\.\//.test(decodeURIComponent(path)))
          throw this.#unsupportedError("files outside its folder, as in a shallow clone");
        // The protocol writes null as an empty string too.
        const values = Object.entries(partitionValues ?? {}).map(([name, value]) => [name, value || null] as const);
        return [decodeURIComponent(path), new Map(values)];
      }),
    );
  }

  /** Lists the log. A web server has no listings, so there each file is requested by name, from the last checkpoint. */
  async #list(): Promise<StorageListing> {
    if (this.storage.list !== undefined) return this.storage.list(this.#folder, this.signal);
    const files = new Map<string, StorageEntry>();
    const find = async (name: string): Promise<StorageEntry | undefined> => {
      const entry = await this.storage.stat(joinPath(this.#folder, name), this.signal);
      if (entry !== undefined) files.set(name, entry);
      return entry;
    };
    let next = 0;
    const pointer = await find("_last_checkpoint");
    for await (const json of pointer ? this.readActions(pointer, []) : []) {
      const { version, parts, v2Checkpoint } = this.#parse(lastCheckpointSchema, json, pointer!);
      const numbers = parts ? Array.from({ length: parts }, (_, i) => `${pad(i + 1, 10)}.${pad(parts, 10)}.`) : [""];
      for (const number of numbers) await find(v2Checkpoint?.path ?? `${pad(version, 20)}.checkpoint.${number}parquet`);
      next = version + 1;
    }
    while (await find(`${pad(next, 20)}.json`)) next++;
    return files;
  }

  /** Returns the files of the last complete checkpoint, and each commit after it, in order. */
  #chooseFiles(listing: StorageListing): { checkpoint: StorageEntry[]; commits: StorageEntry[] } {
    const commits = new Map<number, StorageEntry>();
    const checkpoints = new Map<string, StorageEntry[]>();
    let last = { version: -1, files: [] as StorageEntry[] };
    for (const [name, entry] of listing) {
      if (COMMIT.test(name)) commits.set(Number.parseInt(name, 10), entry);
      const [, version, parts = "1", uuid] = CHECKPOINT.exec(name) ?? [];
      if (version === undefined || entry.sizeBytes === 0) continue;
      const id = `${version} ${parts} ${uuid}`;
      const files = [...(checkpoints.get(id) ?? []), entry];
      checkpoints.set(id, files);
      if (files.length === Number(parts) && Number(version) > last.version) last = { version: Number(version), files };
    }
    const later = [...commits].filter(([version]) => version > last.version).sort(([a], [b]) => a - b);
    const gap = later.findIndex(([version], i) => version !== last.version + 1 + i);
    if (gap >= 0) throw this.#incompleteError(`it lacks version ${last.version + 1 + gap}`);
    return { checkpoint: last.files, commits: later.map(([, entry]) => entry) };
  }

  async *#replay(listing: StorageListing): AsyncGenerator<DeltaAction> {
    const { checkpoint, commits } = this.#chooseFiles(listing);
    for (const file of checkpoint) {
      const sidecars: string[] = [];
      // A checkpoint's remove actions are only tombstones for VACUUM.
      for await (const action of this.#read(file)) {
        if (action.sidecar) sidecars.push(decodeURIComponent(action.sidecar.path).split("/").at(-1)!);
        yield { ...action, remove: undefined };
      }
      for (const name of sidecars) {
        const sidecar = await this.storage.stat(joinPath(this.#folder, `_sidecars/${name}`), this.signal);
        if (sidecar === undefined) throw this.#incompleteError(`it lacks the sidecar ${name}`);
        for await (const { add } of this.#read(sidecar)) yield { add };
      }
    }
    for (const file of commits) yield* this.#read(file);
  }

  async *#read(file: StorageEntry): AsyncGenerator<DeltaAction> {
    for await (const json of this.readActions(file, Object.keys(actionSchema.shape)))
      yield this.#parse(actionSchema, json, file);
  }

  #parse<Value>(schema: z.ZodType<Value>, json: unknown, file: StorageEntry): Value {
    const { data } = schema.safeParse(json);
    if (data === undefined) throw this.#incompleteError(`${this.storage.describe(file.path)} is damaged`);
    return data;
  }

  #incompleteError(problem: string): SidejoinError {
    return new SidejoinError(`Cannot read the log of the Delta table ${this.#name}: ${problem}.`);
  }

  #unsupportedError(what: string, fix = "Export it as plain Parquet"): ConfigError {
    return new ConfigError(`${this.#name} is a Delta table with ${what}, which sidejoin does not read. ${fix}.`);
  }
}

/** Returns a file's identity. One commit may remove a file, and add it again with another deletion vector. */
function formatFileId({ path, deletionVector }: z.output<typeof fileAction>): string {
  return `${decodeURIComponent(path)}\0${deletionVector?.pathOrInlineDv ?? ""}\0${deletionVector?.offset ?? ""}`;
}

function pad(number: number, digits: number): string {
  return String(number).padStart(digits, "0");
}
