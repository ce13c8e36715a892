import type { RuntimeContext } from "../../base/runtime-context.js";
import { FileSet } from "../../io/files/files.js";
import type { FileOptions } from "../../io/files/options.js";
import { checkFile, fileSchema } from "../../io/files/options.js";
import type { CsvLayout } from "../../io/files/reader.js";
import type { ResolvePath } from "../../io/net/endpoint.js";
import { isPipe } from "../../io/storage/local.js";
import { resolveLocalPath } from "../../io/storage/location.js";
import type { InputColumns } from "../../model/io.js";
import type { InputPlan, PipelineInput } from "../contract.js";
import { defineInput } from "../contract.js";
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
    open: (runtime, columns) => openFiles(options, columns, { locate, runtime }),
  };
}

const EVERY_COLUMN = { keyColumns: [], otherColumns: [], keepsAll: true, types: new Map(), zone: undefined };

async function openFiles(
  options: FileOptions,
  csv: InputColumns,
  context: { readonly locate: ResolvePath; readonly runtime: RuntimeContext },
): Promise<PipelineInput> {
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
    for await (const { file, frames } of files.read(
      selection,
      { csv, projection: EVERY_COLUMN, onCsv },
      closing.signal,
    )) {
      yield { frames, file: selection.files.length > 1 ? file : undefined };
    }
  }
  const source = texts();
  const events = new TextInput(source, context.runtime.limits, () => {
    closing.abort();
    // Not awaited, since a read that waits for a quiet pipe would hold this up.
    void Promise.allSettled([source.return(undefined), files.close()]);
  });
  return {
    read: (max) => events.read(max),
    close: events.close,
    peek: () => events.hasEvents().then(() => ({ layout })),
    progress: () => files.progress(),
  };
}
