import type { FileFormat } from "../contract.js";

export const xlsx = {
  extensions: ["xlsx", "xlsm"],
  workbook: {
    name: "an Excel workbook (xlsx) or a zip archive",
    toCsv: async (bytes, sheet, signal) => (await import("./reader.js")).convertToCsv(bytes, sheet, signal),
  },
} satisfies FileFormat;
