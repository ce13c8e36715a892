// The build replaces this module with one that holds the bytes, so that sidejoin can be bundled into a single file.

import { readFileSync } from "node:fs";
import { packageFile } from "../base/package.js";

/** Returns the compiled kernel, for a memory that is the thread's own or is shared. */
export function readKernelBinary(memory: "own" | "shared"): Buffer<ArrayBuffer> {
  return readFileSync(packageFile(`dist/kernel/${memory}.wasm`));
}
