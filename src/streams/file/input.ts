import type { Limits } from "../../base/memory-budget.js";
import { FileSet } from "../../io/files/files.js";
import { checkFile, type FileOptions, fileSchema } from "../../io/files/options.js";
import type { CsvLayout } from "../../io/files/reader.js";
import type { ResolvePath } from "../../io/net/endpoint.js";
import { isPipe } from "../../io/storage/local.js";
import { resolveLocalPath } from "../../io/storage/location.js";
import type { InputColumns } from "../../model/io.js";
import { defineInput, type InputPlan, type PipelineInput } from "../contract.js";
import { type TextChunk, TextInput } from "../text-input.js";

export const fileInput = defineInput({
  options: fileSchema,
  check: checkFile,
  plan: (options, { locate }) => planFileInput(options, locate),
});

export function planFileInput(options: FileOptions, locate: ResolvePath): InputPlan {
  return {
    get isBounded() {
      return !isPipe(resolveLocalPath(options.path, locate));
    },
    file: { options, locate },
    open: async (runtime, columns) =>
      openFiles(new FileSet(options, { locate, runtime }, { retriesItself: true }), columns, runtime.limits),
  };
}

const EVERY_COLUMN = { keyColumns: [], otherColumns: [], keepsAll: true, types: new Map(), zone: undefined };

async function openFiles(files: FileSet, csv: InputColumns, limits: Limits): Promise<PipelineInput> {
  const closing = new AbortController();
  const selection = await files.select(closing.signal).catch(async (error: unknown) => {
    await files.close();
    throw error;
  });
  let layout: CsvLayout | undefined;
  async function* readChunks(): AsyncGenerator<TextChunk> {
    const onCsv = (found: CsvLayout): void => {
      if (found.names.length > 0) layout ??= found;
    };
    const request = { csv, projection: EVERY_COLUMN, onCsv };
    for await (const { file, frames } of files.read(selection, request, closing.signal))
      yield { frames, file: selection.files.length > 1 ? file : undefined };
  }
  const source = readChunks();
  const events = new TextInput(source, limits, () => {
    closing.abort();
    // The close is not awaited, since a pending read of an idle pipe would block it.
    void Promise.allSettled([source.return(undefined), files.close()]);
  });
  return {
    read: (max) => events.read(max),
    close: events.close,
    peek: () => events.hasEvents().then(() => ({ layout })),
    progress: () => files.progress(),
  };
}
