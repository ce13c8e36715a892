// Which files of a Delta table are live: its last checkpoint, and the commits after that, replayed.
import * as z from "zod";
import { ConfigError, SidejoinError } from "../../base/errors.js";
import { joinPath, type Storage, type StorageEntry } from "../storage/storage.js";

/** The JSON objects in one file of the log, which is NDJSON or Parquet. */
export type ReadActions = (file: StorageEntry, members: readonly string[]) => AsyncIterable<unknown>;

/** By its path within the table, each live file's partition values. */
export type LiveFiles = ReadonlyMap<string, ReadonlyMap<string, string | null>>;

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
/** The first two are harmless until the table uses them, which is checked by itself. */
const KNOWN_FEATURES =
  /^(deletionVectors|columnMapping|timestampNtz|v2Checkpoint|vacuumProtocolCheck|typeWidening(-preview)?)$/;
const COMMIT = /^(\d{20})\.json$/;
const CHECKPOINT = /^(\d{20})\.checkpoint\.(?:\d{10}\.(\d{10})\.|([\da-f-]{36})\.)?(?:parquet|json)$/;

export class DeltaLog {
  readonly #folder: string;

  constructor(
    private readonly storage: Storage,
    private readonly root: string,
    private readonly readActions: ReadActions,
    private readonly signal: AbortSignal,
  ) {
    this.#folder = joinPath(root, "_delta_log");
  }

  /** @throws ConfigError for a feature that is not read; SidejoinError if the log is incomplete. */
  async findLiveFiles(): Promise<LiveFiles> {
    const adds = new Map<string, z.output<typeof fileAction>>();
    let { protocol, metaData }: DeltaAction = {};
    for await (const action of this.#replay(this.#chooseFiles(await this.#list()))) {
      if (action.add) adds.set(identify(action.add), action.add);
      if (action.remove) adds.delete(identify(action.remove));
      protocol = action.protocol ?? protocol;
      metaData = action.metaData ?? metaData;
    }
    if (!protocol || !metaData) throw this.#incomplete("it does not describe the table");
    const feature = protocol.readerFeatures?.find((name) => !KNOWN_FEATURES.test(name));
    if (protocol.minReaderVersion > MAX_READER_VERSION)
      throw this.#unsupported(`reader version ${protocol.minReaderVersion}`);
    if (feature !== undefined) throw this.#unsupported(`the feature ${feature}`);
    if ((metaData.configuration?.["delta.columnMapping.mode"] ?? "none") !== "none")
      throw this.#unsupported("column mapping");
    return new Map(
      Array.from(adds.values(), ({ path, partitionValues, deletionVector }) => {
        if (deletionVector?.pathOrInlineDv)
          throw this.#unsupported("deletion vectors", "Purge them with REORG TABLE … APPLY (PURGE)");
        if (/^\/|^\w+:\/|(^|\/)\.\.\//.test(decodeURIComponent(path)))
          throw this.#unsupported("files outside its folder, as in a shallow clone");
        // The protocol writes null as an empty string too.
        const values = Object.entries(partitionValues ?? {}).map(([name, value]) => [name, value || null] as const);
        return [decodeURIComponent(path), new Map(values)];
      }),
    );
  }

  /** A web server lists no folders, so there the log's files are asked for by name, from its last checkpoint on. */
  async #list(): Promise<ReadonlyMap<string, StorageEntry>> {
    if (this.storage.list !== undefined) return this.storage.list(this.#folder, this.signal);
    const files = new Map<string, StorageEntry>();
    const find = async (name: string): Promise<StorageEntry | undefined> => {
      const entry = await this.storage.stat(joinPath(this.#folder, name), this.signal);
      return entry && files.set(name, entry).get(name);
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

  /** The files of the last checkpoint that has all its parts, and each commit after it, in order. */
  #chooseFiles(listing: ReadonlyMap<string, StorageEntry>): { checkpoint: StorageEntry[]; commits: StorageEntry[] } {
    const commits = new Map<number, StorageEntry>();
    const checkpoints = new Map<string, StorageEntry[]>();
    let last = { version: -1, files: [] as StorageEntry[] };
    for (const [name, entry] of listing) {
      if (COMMIT.test(name)) commits.set(Number.parseInt(name, 10), entry);
      const [, version, parts = "1", uuid] = CHECKPOINT.exec(name) ?? [];
      if (version === undefined || entry.sizeBytes === 0) continue;
      const id = `${version} ${parts} ${uuid}`;
      const files = checkpoints.set(id, [...(checkpoints.get(id) ?? []), entry]).get(id)!;
      if (files.length === Number(parts) && Number(version) > last.version) last = { version: Number(version), files };
    }
    const later = [...commits].filter(([version]) => version > last.version).sort(([a], [b]) => a - b);
    const gap = later.findIndex(([version], i) => version !== last.version + 1 + i);
    if (gap >= 0) throw this.#incomplete(`it lacks version ${last.version + 1 + gap}`);
    return { checkpoint: last.files, commits: later.map(([, entry]) => entry) };
  }

  async *#replay({
    checkpoint,
    commits,
  }: {
    checkpoint: StorageEntry[];
    commits: StorageEntry[];
  }): AsyncGenerator<DeltaAction> {
    for (const file of checkpoint) {
      const sidecars: string[] = [];
      // A checkpoint's removes are only a note for VACUUM.
      for await (const action of this.#read(file)) {
        if (action.sidecar) sidecars.push(decodeURIComponent(action.sidecar.path).split("/").at(-1)!);
        yield { ...action, remove: undefined };
      }
      for (const name of sidecars) {
        const sidecar = await this.storage.stat(joinPath(this.#folder, `_sidecars/${name}`), this.signal);
        if (sidecar === undefined) throw this.#incomplete(`it lacks the sidecar ${name}`);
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
    if (data === undefined) throw this.#incomplete(`${this.storage.describe(file.path)} is damaged`);
    return data;
  }

  #incomplete(problem: string): SidejoinError {
    return new SidejoinError(`Cannot read the log of the Delta table ${this.storage.describe(this.root)}: ${problem}.`);
  }

  #unsupported(what: string, fix = "Export it as plain Parquet"): ConfigError {
    return new ConfigError(
      `${this.storage.describe(this.root)} is a Delta table with ${what}, which sidejoin does not read. ${fix}.`,
    );
  }
}

/** One commit may remove a file, and add it again with another deletion vector. */
function identify({ path, deletionVector }: z.output<typeof fileAction>): string {
  return `${decodeURIComponent(path)}\0${deletionVector?.pathOrInlineDv ?? ""}\0${deletionVector?.offset ?? ""}`;
}

function pad(number: number, digits: number): string {
  return String(number).padStart(digits, "0");
}
