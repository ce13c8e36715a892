import { NO_BYTES } from "../../base/bytes.js";
import { SidejoinError } from "../../base/errors.js";
import { giveBack } from "../../base/pool.js";
import { quote } from "../../base/wording.js";
import type { Output } from "../../model/io.js";
import type { CsvOutputStyle, FormatTarget } from "../contract.js";
import type { Chunks } from "../encodings.js";
import { decode, decompress } from "../encodings.js";
import { CsvWriter } from "./writer.js";

/**
 * The header is written with the first results. A field that comes later gets a column at the end, and a file is then
 * written anew, once, when it is closed. A pipe cannot be, so there such a field is an error.
 */
export function createCsvOutput({ output, rewrite }: FormatTarget, form: CsvOutputStyle): Output {
  const writer = new CsvWriter(form, form);
  const text = encoded(output, form.bomEncoding);
  let header: { readonly width: number; readonly sizeBytes: number } | undefined;
  let failure: SidejoinError | undefined;

  async function write(rows: Buffer): Promise<void> {
    const head = header === undefined ? writer.header() : NO_BYTES;
    header ??= { width: writer.names.length, sizeBytes: head.length };
    if (rewrite === undefined && writer.names.length > header.width) failure ??= lateField(writer.names[header.width]!);
    if (failure !== undefined) throw failure;
    await text.write(head.length === 0 ? rows : Buffer.concat([head, rows]));
    giveBack(rows);
  }

  async function widen(old: Chunks, wider: Output): Promise<void> {
    const copy = encoded(wider, form.bomEncoding);
    const pad = writer.widener();
    let skippedBytes = 0;
    await copy.write(writer.header());
    for await (const chunk of decode(await decompress(old))) {
      await copy.write(pad(chunk.subarray(Math.max(0, header!.sizeBytes - skippedBytes))));
      skippedBytes += chunk.length;
    }
  }

  return {
    write: async (lines) => write(writer.rows(lines)),
    async close() {
      if (header === undefined) {
        writer.rows(Buffer.from(`{${form.expected.map((name) => `${JSON.stringify(name)}:null`).join()}}`));
        await write(NO_BYTES);
      } else if (writer.unmet.length > 0) {
        form.warn?.(
          `No result had ${writer.unmet.map((name) => quote(name)).join(" or ")}, of the output's columns. Check the spelling.`,
        );
      }
      await text.close();
      if (writer.names.length > header!.width) await rewrite?.(widen);
    },
  };
}

/** It takes UTF-8 that ends with a whole character. */
function encoded(output: Output, bomEncoding: string | undefined): Output {
  if (bomEncoding === undefined) return output;
  let mark = Buffer.from("\ufeff");
  return {
    write(given) {
      const text = mark.length === 0 ? given : Buffer.concat([mark, given]);
      mark = Buffer.alloc(0);
      if (bomEncoding === "utf-8") return output.write(text);
      const wide = Buffer.from(text.toString(), "utf16le");
      return output.write(bomEncoding === "utf-16be" ? wide.swap16() : wide);
    },
    close: () => output.close(),
  };
}

function lateField(name: string): SidejoinError {
  const fix = `Write to a file, or list the columns in the output's "columns".`;
  return new SidejoinError(
    `A result has the field ${quote(name)}, and the CSV's header has gone out without it. ${fix}`,
  );
}
