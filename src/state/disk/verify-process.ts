// Reads a whole changelog file, and prints the sum of its entries' checksums. This is a separate process, since LMDB
// trusts its pages, and a damaged page can crash the reader. A failure after the first line of output means damage.
import assert from "node:assert";
import { openSync, readSync, writeSync } from "node:fs";
import { open } from "lmdb";
import { addChecksums, checksumEntry } from "./checksum.js";

/** The layout of LMDB's two meta pages, on a 64-bit system. */
const META = { magic: 0xbeefc0de, magicAt: 24, transactionAt: 152 };

writeSync(1, "reading\n");
const path = process.argv[2]!;
const options = { path, noSubdir: true, keyEncoding: "binary", encoding: "binary", overlappingSync: false } as const;
const database = open<Buffer, Buffer>({ ...options, readOnly: true });
const { entryCount, pageSize } = database.getStats() as { entryCount: number; pageSize: number };

// LMDB uses the meta page with the higher transaction number. If that one is damaged, it silently drops the last write.
const [first, second] = [0, pageSize].map((position) => {
  const page = Buffer.alloc(META.transactionAt + 8);
  readSync(openSync(path, "r"), page, 0, page.length, position);
  assert(page.readUInt32LE(META.magicAt) === META.magic);
  return Number(page.readBigUInt64LE(META.transactionAt));
});
assert(Math.abs(first! - second!) === 1 || first! + second! === 0);

let [count, sum] = [0, 0];
for (const name of database.getKeys()) {
  // A cursor skips the branch pages, so each entry is also read by key, as a lookup would read it.
  const value = database.getBinaryFast(name);
  assert(value !== undefined && ++count <= entryCount);
  // The manifest, whose name is one byte, has a checksum of its own.
  if (name.length > 1) sum = addChecksums(sum, checksumEntry(name, value));
}
assert(count === entryCount);
writeSync(1, String(sum));
