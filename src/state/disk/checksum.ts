// LMDB has no checksums, so a changelog stores the sum of its entries' checksums, which a write can update without
// reading other entries. The function is hand-written, since Node 20.3 has no CRC, and a SHA-256 for each entry would
// take ten times as long. docs/storage.md gives the function, which no release may change.

/** Returns an entry's checksum. Any change within one group of four bytes changes the result. */
export function checksumEntry(name: Buffer, value: Buffer): number {
  return mixBytes(mixBytes(0, name), value);
}

/** Adds modulo 2^32. A negated checksum removes an entry from the sum. */
export function addChecksums(sum: number, checksum: number): number {
  return (sum + checksum) >>> 0;
}

function mixBytes(seed: number, bytes: Buffer): number {
  const { length } = bytes;
  let hash = mixWord(seed, length);
  let at = 0;
  for (; at + 4 <= length; at += 4)
    hash = mixWord(hash, bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24));
  for (; at < length; at++) hash = mixWord(hash, bytes[at]!);
  return hash;
}

function mixWord(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}
