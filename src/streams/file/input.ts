import type { RuntimeContext } from "../../base/runtime-context.js";
import { FileSet } from "../../io/files/files.js";
import type { FileOptions } from "../../io/files/options.js";
import type { CsvLayout, ReadRequest } from "../../io/files/reader.js";
import type { Locate } from "../../io/net/endpoint.js";
import { type TextChunk, TextInput } from "../text-input.js";

/** The events of some files. */
export interface FileInput {
  readonly events: TextInput;
  /** Waits for the first event, and tells how its file is laid out if that is a CSV. */
  csvLayout(): Promise<CsvLayout | undefined>;
  /** The share that has been read, from 0 to 1, if the size is known. */
  progress(): number | undefined;
}

const EVERY_COLUMN = { keyColumns: [], otherColumns: [], keepsAll: true, types: new Map(), zone: undefined };

/** It finds the files, and reads none yet. @throws SidejoinError if there are none. */
export async function openInput(
  options: FileOptions,
  csv: ReadRequest["csv"],
  context: { readonly locate: Locate; readonly runtime: RuntimeContext },
): Promise<FileInput> {
  const files = new FileSet(options, context, { persists: true });
  const closing = new AbortController();
  const selection = await files.select(closing.signal).catch(async (error: unknown) => {
    await files.close();
    throw error;
  });
  let layout: CsvLayout | undefined;
  async function* texts(): AsyncGenerator<TextChunk> {
    const onCsv = (found: CsvLayout): void => {
      if (found.names.length > 0) layout ??= found;
    };
    for await (const { file, frames } of files.read(selection, { csv, parquet: EVERY_COLUMN, onCsv }, closing.signal)) {
      yield { frames, file: selection.files.length > 1 ? file : undefined };
    }
  }
  const source = texts();
  const events = new TextInput(source, context.runtime.limits, () => {
    closing.abort();
    // Not awaited, since a read that waits for a quiet pipe would hold this up.
    void Promise.allSettled([source.return(undefined), files.close()]);
  });
  return { events, csvLayout: () => events.hasEvents().then(() => layout), progress: () => files.progress() };
}
