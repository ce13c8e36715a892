import type { FileFormat } from "../contract.js";
import { createDetectingFramer } from "../detect.js";
import { createCsvOutput } from "./output.js";

export const csv = {
  extensions: ["csv", "tsv"],
  createFramer: (maxBytes, hints) => createDetectingFramer(maxBytes, hints.csv, true),
  createWriter: async (target) => createCsvOutput(target, await target.findStyle()),
} satisfies FileFormat;
