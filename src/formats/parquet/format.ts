import type { FileFormat } from "../contract.js";

export const parquet = {
  extensions: ["parquet"],
  binary: { name: "Parquet", openReader: async (runtime) => new (await import("./reader.js")).ParquetReader(runtime) },
} satisfies FileFormat;
