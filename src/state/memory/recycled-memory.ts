import { Kernel } from "../../kernel/kernel.js";

/**
 * The memory of a table's previous snapshot. Only the garbage collector can free it, at a time of its own choosing, so
 * it is held weakly. By the next reload it is either freed or reused, so a table never has more than two memories.
 */
export class RecycledMemory {
  #kernel: Pick<WeakRef<Kernel>, "deref"> | undefined;

  /** Shared memory is held strongly, since freeing it would take a garbage collection in every thread. */
  constructor(private readonly isShared: boolean) {}

  take(): Kernel {
    const kernel = this.#kernel?.deref() ?? (this.isShared ? Kernel.shared() : new Kernel());
    this.#kernel = undefined;
    return kernel;
  }

  keep(kernel: Kernel): void {
    this.#kernel = this.isShared ? { deref: () => kernel } : new WeakRef(kernel);
  }
}
