// Where a preloaded table's rows are built, and where the last good ones are kept for the next start.
import * as z from "zod";
import { getMessage, SidejoinError } from "../base/errors.js";
import type { SnapshotStore } from "./stores.js";

export interface SnapshotBackend<Store extends SnapshotStore = SnapshotStore> {
  create(): Promise<Store>;
  /** Undefined if snapshots are not saved. */
  readonly persistence: SnapshotPersistence<Store> | undefined;
}

export interface SnapshotPersistence<Store extends SnapshotStore = SnapshotStore> {
  /** Deleting this file discards the snapshot. Its modification time is when the snapshot was last up to date. */
  readonly path: string;
  /** @throws SidejoinError if the file is damaged or from a later release, or an ENOENT error if there is none. */
  readManifest(): Promise<StoredManifest>;
  /** Reads the manifest and the unsealed rows, which another process may have replaced since `readManifest`. */
  restore(): Promise<StoredManifest & { readonly store: Store }>;
  /** Replaces the saved snapshot atomically. The store must not be released meanwhile. */
  write(store: Store, manifest: Manifest): Promise<void>;
}

const LAST_DATE_MS = 8.64e15;

export const manifestSchema = z.object({
  /** A digest of the options that shaped the rows. */
  identity: z.string(),
  entryCount: z.number(),
  /** The rows, as `TableStats` counts them. */
  rows: z.number(),
  skippedRows: z.number(),
  loadedAtMs: z.number().min(0).max(LAST_DATE_MS),
  partition: z.string().optional(),
  paddedKeyColumns: z.array(z.number()).optional(),
});

/** Describes a saved snapshot. `version` is the source's, and is saved only where restoring the rows costs nothing. */
export type Manifest = z.output<typeof manifestSchema> & { readonly version?: string | undefined };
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
  if (format > latest) throw new SidejoinError(`it has format ${format}, which needs a later release`);
}

export class CorruptFileError extends SidejoinError {}

export function createCorruptionError(): CorruptFileError {
  return new CorruptFileError("it is damaged");
}

export function createWriteError(path: string, cause: unknown): SidejoinError {
  return new SidejoinError(`Cannot write ${path}: ${getMessage(cause)}. Check that the disk has room.`, { cause });
}
