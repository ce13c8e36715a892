import { Kernel } from "../../kernel/kernel.js";

/**
 * The memory of a table's last snapshot. Only the collector can free it, at a time of its own choosing, so it is held
 * weakly: by the next reload it is either gone or used again, and a table never has more than two.
 */
export class RecycledMemory {
  #kernel: Pick<WeakRef<Kernel>, "deref"> | undefined;

  /** A memory that `isShared` is held for good, since it would take every thread's collector to free it. */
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
