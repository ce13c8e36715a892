// A hash index over rows that lie in this memory, with open addressing and linear probing.
//
// An entry is three words (the previous entry with its key, or 0; its key's length; its row's length), the
// key, then the row. The first is set by `fill`. A bucket is two words: a key's hash, and its latest entry or 0.

import { copy } from "./splice";
import { CLOSE_ARRAY, COMMA, OPEN_ARRAY, sameBytes } from "./tokens";

const HEADER_BYTES: u32 = 12;

function keyLengthOf(entry: usize): u32 {
  return load<u32>(entry, 4);
}

function rowLengthOf(entry: usize): u32 {
  return load<u32>(entry, 8);
}

function rowOf(entry: usize): usize {
  return entry + HEADER_BYTES + keyLengthOf(entry);
}

function hash(key: usize, length: u32, seed: u32): u32 {
  let state: u64 = ((<u64>seed) << 32) | length;
  for (let at: u32 = 0; at < length; at += 8) {
    const word = length - at < 8 ? load<u64>(key + at) << (64 - (length - at) * 8) : load<u64>(key + at);
    state = (state ^ word ^ (word >> 29)) * 0x9e3779b97f4a7c15;
    state ^= state >> 32;
  }
  return <u32>((state * 0xd6e8feb86659fd93) >> 32);
}

function homeOf(buckets: usize, size: u32, hashed: u32): usize {
  return buckets + <u32>((<u64>hashed * size) >> 32) * 8;
}

function bucketAfter(buckets: usize, size: u32, bucket: usize): usize {
  return bucket + 8 == buckets + size * 8 ? buckets : bucket + 8;
}

function hasKey(entry: usize, key: usize, length: u32): bool {
  return keyLengthOf(entry) == length && inline.always(sameBytes(entry + HEADER_BYTES, key, length));
}

/** Returns the bucket that holds the key, or else the empty one where it belongs. */
function findBucket(buckets: usize, size: u32, key: usize, length: u32, hashed: u32): usize {
  let bucket = homeOf(buckets, size, hashed);
  for (let entry = load<usize>(bucket, 4); entry != 0; entry = load<usize>(bucket, 4)) {
    if (load<u32>(bucket) == hashed && inline.always(hasKey(entry, key, length))) break;
    bucket = bucketAfter(buckets, size, bucket);
  }
  return bucket;
}

/** Returns the first entry with this hash, or 0. It reads only buckets, and compares no key. */
function findLikelyEntry(buckets: usize, size: u32, hashed: u32): usize {
  let bucket = homeOf(buckets, size, hashed);
  while (load<u32>(bucket) != hashed && load<u32>(bucket, 4) != 0) bucket = bucketAfter(buckets, size, bucket);
  return load<usize>(bucket, 4);
}

/** Writes `count` entries from `entry` on. Each is given as four addresses: its key's start and end, then its row's. */
export function append(pieces: usize, count: u32, entry: usize): void {
  for (const end = pieces + count * 16; pieces < end; pieces += 16) {
    store<u32>(entry, load<u32>(pieces, 4) - load<u32>(pieces), 4);
    store<u32>(entry, load<u32>(pieces, 12) - load<u32>(pieces, 8), 8);
    copy(entry + HEADER_BYTES, load<usize>(pieces), keyLengthOf(entry));
    entry = copy(rowOf(entry), load<usize>(pieces, 8), rowLengthOf(entry));
  }
}

/**
 * Writes `count` entries without a key, each into a block whose size is a multiple of 16 bytes, and never past its end.
 * Each is given as three words: its block, its row's offset in `text`, and its row's length.
 */
export function scatter(text: usize, pieces: usize, count: u32): void {
  for (const end = pieces + count * 12; pieces < end; pieces += 12) {
    const entry = load<usize>(pieces);
    const length = load<u32>(pieces, 8);
    inline.always(copy(entry, text + load<u32>(pieces, 4) - HEADER_BYTES, HEADER_BYTES + length));
    store<u64>(entry, 0);
    store<u32>(entry, length, 8);
  }
}

/**
 * Indexes `count` consecutive entries from `entry`, and returns the address after them. `repeats` is three words: the
 * number of entries whose key was already there, the latest such entry, and a word to ignore.
 */
export function fill(buckets: usize, size: u32, seed: u32, entry: usize, count: u32, repeats: usize): usize {
  // As in `find`, an early loop prefetches the buckets. Each hash is kept in its entry's first word meanwhile.
  let touched: u32 = 0;
  for (let i: u32 = 0, next = entry; i < count; i++, next = rowOf(next) + rowLengthOf(next))
    store<u32>(next, inline.always(hash(next + HEADER_BYTES, keyLengthOf(next), seed)));
  for (let i: u32 = 0, next = entry; i < count; i++, next = rowOf(next) + rowLengthOf(next))
    touched += load<u32>(homeOf(buckets, size, load<u32>(next)));
  store<u32>(repeats, touched, 8);
  for (let i: u32 = 0; i < count; i++, entry = rowOf(entry) + rowLengthOf(entry)) {
    const hashed = load<u32>(entry);
    const bucket = inline.always(findBucket(buckets, size, entry + HEADER_BYTES, keyLengthOf(entry), hashed));
    const previous = load<u32>(bucket, 4);
    store<u32>(entry, previous);
    if (previous != 0) {
      store<u32>(repeats, load<u32>(repeats) + 1);
      store<u32>(repeats, entry, 4);
    }
    store<u32>(bucket, hashed);
    store<u32>(bucket, entry, 4);
  }
  return entry;
}

/**
 * Writes the latest entry, or 0, of each of `count` keys to `out`, which has room for as many words again. Key `i`
 * lies between `bounds[i]` and `bounds[i + 1]`.
 *
 * Most of the time goes to cache misses, and WebAssembly has no prefetch. So branch-free loops, whose misses overlap,
 * load what the next loop reads. The sum of those loads is returned only so that the compiler keeps them.
 */
export function find(buckets: usize, size: u32, seed: u32, keys: usize, bounds: usize, count: u32, out: usize): u32 {
  const end = count * 4;
  const hashes = out + end;
  let touched: u32 = 0;
  for (let at: u32 = 0; at < end; at += 4) {
    const start = load<u32>(bounds + at);
    store<u32>(hashes + at, inline.always(hash(keys + start, load<u32>(bounds + at, 4) - start, seed)));
  }
  for (let at: u32 = 0; at < end; at += 4) touched += load<u32>(homeOf(buckets, size, load<u32>(hashes + at)));
  for (let at: u32 = 0; at < end; at += 4)
    store<u32>(out + at, inline.always(findLikelyEntry(buckets, size, load<u32>(hashes + at))));
  for (let at: u32 = 0; at < end; at += 4) {
    const entry = load<usize>(out + at);
    touched += load<u32>(entry) + load<u32>(entry, 64) + load<u32>(entry, 128);
  }
  for (let at: u32 = 0; at < end; at += 4) {
    const key = keys + load<u32>(bounds + at);
    const length = load<u32>(bounds + at, 4) - load<u32>(bounds + at);
    const entry = load<usize>(out + at);
    if (entry == 0 || inline.always(hasKey(entry, key, length))) continue;
    store<u32>(out + at, load<u32>(findBucket(buckets, size, key, length, load<u32>(hashes + at)), 4));
  }
  return touched;
}

/** Writes the span that `gather` will give each of `count` entries, and its row count. Returns the longest length. */
export function measure(entries: usize, count: u32, asArrays: bool, spans: usize, counts: usize): u32 {
  let end: u32 = 0;
  let longest: u32 = 0;
  for (let i: u32 = 0; i < count; i++) {
    let bytes: u32 = 0;
    let rows: u32 = 0;
    for (let entry = load<usize>(entries + i * 4); entry != 0; entry = asArrays ? load<usize>(entry) : 0) {
      bytes += rowLengthOf(entry);
      rows++;
    }
    if (asArrays && rows > 0) bytes += rows + 1;
    longest = max(longest, bytes);
    store<u32>(spans + i * 8, end);
    end += bytes;
    store<u32>(spans + i * 8, end, 4);
    store<u32>(counts + i * 4, rows);
  }
  return longest;
}

/** Copies the row of each of `count` entries to `out`; with `asArrays`, its chain of rows as a JSON array. */
export function gather(entries: usize, count: u32, asArrays: bool, out: usize): void {
  for (let i: u32 = 0; i < count; i++) {
    let entry = load<usize>(entries + i * 4);
    if (entry == 0) continue;
    if (!asArrays) {
      out = inline.always(copy(out, rowOf(entry), rowLengthOf(entry)));
      continue;
    }
    for (let separator = OPEN_ARRAY; entry != 0; entry = load<usize>(entry), separator = COMMA) {
      store<u8>(out, separator);
      out = copy(out + 1, rowOf(entry), rowLengthOf(entry));
    }
    store<u8>(out++, CLOSE_ARRAY);
  }
}
