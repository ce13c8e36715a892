import type { Output } from "../../model/io.js";
import type { FileFormat } from "../contract.js";
import { createJsonFramer } from "../detect.js";

export const json = {
  extensions: ["json"],
  createFramer: (maxBytes) => createJsonFramer("json", maxBytes),
  createWriter: async ({ output }) => createArrayOutput(output),
} satisfies FileFormat;

export const ndjson = {
  extensions: ["ndjson", "jsonl"],
  // A file named .ndjson often holds an array, and `json` reads both.
  createFramer: (maxBytes, { isDeclared }) => createJsonFramer(isDeclared ? "ndjson" : "json", maxBytes),
  createWriter: async ({ output }) => output,
} satisfies FileFormat;

function createArrayOutput(output: Output): Output {
  let separator = "[\n";
  return {
    write(lines) {
      const items = separator + lines.toString("latin1", 0, lines.length - 1).replaceAll("\n", ",\n");
      separator = ",\n";
      return output.write(Buffer.from(items, "latin1"));
    },
    close: () => output.write(Buffer.from(separator === "[\n" ? "[]\n" : "\n]\n")).finally(() => output.close()),
  };
}
