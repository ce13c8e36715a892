// Where a preloaded table's rows are built, and where the last good ones are kept for the next start.
import * as z from "zod";
import { SidejoinError } from "../base/errors.js";
import type { SnapshotStore } from "./stores.js";

export interface SnapshotBackend<Store extends SnapshotStore = SnapshotStore> {
  /** An empty store. */
  create(): Promise<Store>;
  /** Undefined if nothing is kept. */
  readonly persistence: SnapshotPersistence<Store> | undefined;
}

export interface SnapshotPersistence<Store extends SnapshotStore = SnapshotStore> {
  /** Of the file whose deletion forgets what is kept. Its modification time is when that was last up to date. */
  readonly path: string;
  /** @throws SidejoinError if it is damaged or from a later release; an error with the code ENOENT if there is none. */
  readLabel(): Promise<StoredManifest>;
  /** As `readLabel`, with the rows, which are still to be sealed. Another process may have replaced them since. */
  restore(): Promise<StoredManifest & { readonly store: Store }>;
  /** Replaces what is kept at once, or not at all. The store must not be released meanwhile. */
  write(store: Store, label: Manifest): Promise<void>;
}

const LAST_DATE_MS = 8.64e15;

export const labelSchema = z.object({
  /** A digest of the options that shaped the rows. */
  identity: z.string(),
  entryCount: z.number(),
  /** As `TableStats` counts them. */
  rows: z.number(),
  skippedRows: z.number(),
  loadedAtMs: z.number().min(0).max(LAST_DATE_MS),
  partition: z.string().optional(),
  paddedKeyColumns: z.array(z.number()).optional(),
});

/** What is said of kept rows. `version` is that of their source, and is kept only where reading them back costs nothing. */
export type Manifest = z.output<typeof labelSchema> & { readonly version?: string | undefined };
export type StoredManifest = Manifest & { readonly confirmedAtMs: number };

/** @throws SidejoinError unless the text is JSON of that shape. */
export function parseStored<Value>(schema: z.ZodType<Value>, text: Buffer): Value {
  try {
    return schema.parse(JSON.parse(text.toString()));
  } catch {
    throw createCorruptionError();
  }
}

/** @throws SidejoinError if a format is later than the latest known. */
export function checkFormat(format: number, latest: number): void {
  if (format > latest) throw new SidejoinError(`it has format ${format}, which takes a later release`);
}

export class CorruptFileError extends SidejoinError {}

export function createCorruptionError(): CorruptFileError {
  return new CorruptFileError("it is damaged");
}
