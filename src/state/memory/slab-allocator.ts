// Blocks of bytes for state that changes, in a kernel memory of its own. As strings and objects, millions of rows
// would keep the collector busy, and end the process at a limit that is not the machine's.
// Addresses are shifted, not divided, to index a view: V8 would divide them as doubles.
import { SidejoinError } from "../../base/errors.js";
import type { MemoryBudget } from "../../base/memory-budget.js";
import { FIRST_ADDRESS, Kernel, MAX_MEMORY_BYTES } from "../../kernel/kernel.js";

/** What is kept free at the top, for the copies that a read makes. */
const SCRATCH_BYTES = 2 ** 29;

export class SlabAllocator {
  /** Its views are replaced as it grows, so read them after `allocate`. What lies above the blocks is scratch. */
  readonly kernel = new Kernel();
  /** What the blocks in use take. The budget is charged for free ones too, since a memory cannot shrink. */
  usedBytes = 0;
  #end = FIRST_ADDRESS;
  #chargedBytes = 0;
  /** By class, the first free block, or 0. Each holds the address of the next. */
  readonly #free = new Uint32Array(128);

  constructor(private readonly memory: MemoryBudget) {}

  /** Nothing here fails for want of room, so that no change stops halfway. Ask first. */
  hasRoom(sizeBytes: number): boolean {
    return this.#end + sizeBytes <= MAX_MEMORY_BYTES - SCRATCH_BYTES && this.memory.makeRoom(sizeBytes);
  }

  hasBlockFor(sizeBytes: number): boolean {
    return this.#free[classOf(sizeBytes)] !== 0 || this.hasRoom(sizeBytes);
  }

  /** @throws SidejoinError unless it `hasRoom`. */
  check(sizeBytes: number): void {
    this.memory.check(sizeBytes);
    if (!this.hasRoom(sizeBytes)) throw new SidejoinError("A table in memory holds at most 3.5GB. Set storage: disk.");
  }

  /** The address of a block that is aligned to 16, and holds whatever was there before. */
  allocate(sizeBytes: number): number {
    const sizeClass = classOf(sizeBytes);
    const blockBytes = BLOCK_BYTES[sizeClass]!;
    const address = this.#free[sizeClass]!;
    this.usedBytes += blockBytes;
    if (address !== 0) {
      this.#free[sizeClass] = this.kernel.words[address >>> 2]!;
      return address;
    }
    this.#end += blockBytes;
    this.charge(blockBytes);
    this.kernel.extend(this.#end);
    return (this.#end - blockBytes) >>> 0;
  }

  /** `sizeBytes` is what it was allocated with. */
  free(address: number, sizeBytes: number): void {
    const sizeClass = classOf(sizeBytes);
    this.usedBytes -= BLOCK_BYTES[sizeClass]!;
    this.kernel.words[address >>> 2] = this.#free[sizeClass]!;
    this.#free[sizeClass] = address;
  }

  /** The kernel, with all that lies above the blocks free. It is good until the next `allocate`. */
  scratch(): Kernel {
    this.kernel.top = this.#end;
    return this.kernel;
  }

  /** For what its user keeps elsewhere. */
  charge(sizeBytes: number): void {
    this.#chargedBytes += sizeBytes;
    this.memory.charge(sizeBytes);
  }

  /** Gives all back to the budget. After that it must not be used. */
  release(): void {
    this.charge(-this.#chargedBytes);
  }
}

/** Steps of 16 up to 128, and then four to each doubling, so that a block wastes less than a fifth of itself. */
const BLOCK_BYTES = Float64Array.from({ length: 128 }, (_, i) =>
  i < 8 ? (i + 1) * 16 : (5 + (i % 4)) * 2 ** ((i >> 2) + 3),
);

function classOf(sizeBytes: number): number {
  if (sizeBytes <= 128) return Math.max(0, sizeBytes - 1) >> 4;
  const power = 31 - Math.clz32(sizeBytes - 1);
  return (power - 5) * 4 + (((sizeBytes - 1) >>> (power - 2)) & 3);
}
