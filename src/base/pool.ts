// Buffers that are used again. V8 counts a new buffer against the old generation, so a few fresh ones for
// every batch cause a full collection every 20 MB, which doubles the time of the `preload` benchmark.
//
// Giving a buffer back is optional: one that is not is collected like any other. Only its sole owner may do so.

/** Smaller buffers are cheap to make, and larger ones rare. */
const LEAST_BYTES = 1025;
const MOST_BYTES = 2 ** 23;
const MAX_IDLE_BYTES = 2 ** 25;

interface Block {
  readonly memory: ArrayBuffer;
  /** The idle blocks of its size. */
  readonly peers: Block[];
  isLent: boolean;
}

/** By the power of two of their size. */
const idle: Block[][] = Array.from({ length: 32 }, () => []);
const blocks = new WeakMap<ArrayBufferLike, Block>();
let idleBytes = 0;

/** A buffer that holds whatever was there before. */
export function borrow(length: number): Buffer {
  const memory = publish(length);
  return memory === undefined ? Buffer.allocUnsafe(length) : Buffer.from(memory, 0, length);
}

/** As `borrow`, for words. */
export function borrowWords(length: number): Uint32Array {
  const memory = publish(length * 4);
  return memory === undefined ? new Uint32Array(length) : new Uint32Array(memory, 0, length);
}

export function borrowFloats(length: number): Float64Array {
  const memory = publish(length * 8);
  return memory === undefined ? new Float64Array(length) : new Float64Array(memory, 0, length);
}

function publish(sizeBytes: number): ArrayBuffer | undefined {
  if (sizeBytes < LEAST_BYTES || sizeBytes > MOST_BYTES) return undefined;
  const power = 32 - Math.clz32(sizeBytes - 1);
  const peers = idle[power]!;
  const reused = peers.pop();
  if (reused !== undefined) {
    idleBytes -= 1 << power;
    reused.isLent = true;
    return reused.memory;
  }
  const memory = Buffer.allocUnsafeSlow(1 << power).buffer as ArrayBuffer;
  blocks.set(memory, { memory, peers, isLent: true });
  return memory;
}

/** Takes any view of a borrowed buffer, after which no view of it may be used. Other buffers are ignored. */
export function giveBack({ buffer }: ArrayBufferView): void {
  const block = blocks.get(buffer);
  if (!block?.isLent) return;
  block.isLent = false;
  if (idleBytes + buffer.byteLength > MAX_IDLE_BYTES) return;
  idleBytes += buffer.byteLength;
  block.peers.push(block);
}

/** Takes a borrowed buffer out of the pool, to be moved to another thread. Undefined for any other. */
export function detach({ buffer, byteOffset }: ArrayBufferView): ArrayBuffer | undefined {
  return byteOffset === 0 && blocks.delete(buffer) ? (buffer as ArrayBuffer) : undefined;
}

/** Takes back what was surrendered. */
export function reattach(memory: ArrayBuffer): void {
  const power = 31 - Math.clz32(memory.byteLength);
  if (memory.byteLength !== 1 << power || memory.byteLength < LEAST_BYTES || memory.byteLength > MOST_BYTES) return;
  blocks.set(memory, { memory, peers: idle[power]!, isLent: true });
  giveBack(new Uint8Array(memory));
}

/** As `Buffer.concat`, into a borrowed buffer. */
export function concat(pieces: readonly Uint8Array[]): Buffer {
  const whole = borrow(pieces.reduce((length, piece) => length + piece.length, 0));
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}
