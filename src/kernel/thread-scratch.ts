import { createKernelFullError, FIRST_ADDRESS, type Kernel, MAX_MEMORY_BYTES, SLACK_BYTES } from "./kernel.js";

/** The word that holds the address from which a memory is unclaimed. */
const UNCLAIMED = 4;
const LEAST_BYTES = 2 ** 16;

/** One thread's place to work in a memory that is otherwise only read, perhaps by other threads too. */
export class ThreadScratch {
  #address = FIRST_ADDRESS;
  #sizeBytes = 0;

  /** Says where what is read ends. The memory's earlier rooms must not be used again. */
  static startAt({ words }: Kernel, address: number): void {
    Atomics.store(words, UNCLAIMED, Math.ceil(address / 16) * 16);
  }

  constructor(private readonly kernel: Kernel) {}

  /** Its address. One that is too small is given up for one that is half as large again. */
  atLeast(sizeBytes: number): number {
    const { kernel } = this;
    while (sizeBytes + SLACK_BYTES > this.#sizeBytes) {
      const wanted = Math.ceil((Math.max(sizeBytes, this.#sizeBytes * 1.5) + 1) / LEAST_BYTES + 1) * LEAST_BYTES;
      const address = Atomics.load(kernel.words, UNCLAIMED);
      if (address + wanted > MAX_MEMORY_BYTES) throw createKernelFullError();
      if (Atomics.compareExchange(kernel.words, UNCLAIMED, address, address + wanted) !== address) continue;
      kernel.extend(address + wanted);
      [this.#address, this.#sizeBytes] = [address, wanted];
    }
    return this.#address;
  }
}
