import { createKernelFullError, FIRST_ADDRESS, type Kernel, MAX_MEMORY_BYTES, SLACK_BYTES } from "./kernel.js";

/** The index of the word that holds the memory's first unclaimed address. */
const UNCLAIMED = 4;
const MIN_BYTES = 2 ** 16;

/** One thread's scratch region in a memory that is otherwise only read, perhaps by other threads too. */
export class ThreadScratch {
  #address = FIRST_ADDRESS;
  #sizeBytes = 0;

  /** Sets the address where the read-only data ends. The memory's earlier scratch regions must not be used again. */
  static startAt({ words }: Kernel, address: number): void {
    Atomics.store(words, UNCLAIMED, Math.ceil(address / 16) * 16);
  }

  constructor(private readonly kernel: Kernel) {}

  /** Returns the region's address. A region that is too small is abandoned for one at least 1.5 times as large. */
  reserve(sizeBytes: number): number {
    const { kernel } = this;
    while (sizeBytes + SLACK_BYTES > this.#sizeBytes) {
      const wanted = Math.ceil((Math.max(sizeBytes, this.#sizeBytes * 1.5) + 1) / MIN_BYTES + 1) * MIN_BYTES;
      const address = Atomics.load(kernel.words, UNCLAIMED);
      if (address + wanted > MAX_MEMORY_BYTES) throw createKernelFullError();
      if (Atomics.compareExchange(kernel.words, UNCLAIMED, address, address + wanted) !== address) continue;
      kernel.extend(address + wanted);
      [this.#address, this.#sizeBytes] = [address, wanted];
    }
    return this.#address;
  }
}
