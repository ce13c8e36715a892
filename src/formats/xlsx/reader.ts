// Converts a sheet to CSV on a thread of its own, since the library parses a whole sheet at once, and onto the heap.

import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { unzipSync } from "fflate";
import { ConfigError } from "../../base/errors.js";
import { packageFile } from "../../base/package.js";
import { formatSize } from "../../base/units.js";
import type { SheetReply, SheetRequest } from "./protocol.js";
import { XML_NAME } from "./protocol.js";

const MAX_UNPACKED_BYTES = 2 ** 28;
/** The thread's heap. One stray cell far from the others makes the library fill the space between them. */
const HEAP = { baseMb: 128, perUnpackedMb: 8 };
const SAVE = "Save the sheet as CSV.";

/** @throws ConfigError if the bytes are not a workbook with that sheet, or unpack to more than the limit. */
export async function convertToCsv(bytes: Buffer, sheet: string | undefined, signal: AbortSignal): Promise<Buffer> {
  const maxOldGenerationSizeMb = HEAP.baseMb + (HEAP.perUnpackedMb * measureWorkbook(bytes)) / 2 ** 20;
  const workerData: SheetRequest = { bytes, sheet };
  const thread = new Worker(packageFile("dist/threads/xlsx.js"), {
    execArgv: [],
    workerData,
    resourceLimits: { maxOldGenerationSizeMb },
  });
  try {
    const [reply] = (await once(thread, "message", { signal })) as [SheetReply];
    if ("problem" in reply) throw new ConfigError(reply.problem);
    return Buffer.from(reply.csv.buffer, reply.csv.byteOffset, reply.csv.length);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ERR_WORKER_OUT_OF_MEMORY") throw error;
    throw new ConfigError(
      `Its sheet has too many cells. Delete any stray ones far below or beside the table. Or: ${SAVE}`,
    );
  } finally {
    await thread.terminate();
  }
}

/** Returns the size of the XML that the archive's directory declares. No entry is unpacked past its declared size. */
function measureWorkbook(bytes: Buffer): number {
  const names = new Set<string>();
  let sizeBytes = 0;
  try {
    unzipSync(bytes, {
      filter({ name, originalSize }) {
        names.add(name);
        if (XML_NAME.test(name)) sizeBytes += originalSize;
        return false;
      },
    });
  } catch {
    throw new ConfigError("It is not a whole Excel workbook or zip archive. It may be cut short.");
  }
  if (!names.has("xl/workbook.xml"))
    throw new ConfigError("It is a zip archive that is no xlsx workbook. Unpack it, or save the sheet as CSV.");
  if (sizeBytes > MAX_UNPACKED_BYTES)
    throw new ConfigError(
      `It unpacks to ${formatSize(sizeBytes)}, and the limit is ${formatSize(MAX_UNPACKED_BYTES)}. ${SAVE}`,
    );
  return sizeBytes;
}
