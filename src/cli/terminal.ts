import type { Output } from "../model/io.js";
import { createStreamOutput } from "../streams/file/output.js";

const FRAME_MS = 100;
const BAR_WIDTH = 24;

/** Standard error, shared between messages, rejects and a one-line progress display. */
export class Terminal {
  #line: { (text: string): void; clear(): void } | undefined;
  #timer: NodeJS.Timeout | undefined;

  /** Keeps redrawing the line that `describe` returns, if standard error is a terminal. */
  async showProgress(describe: () => string): Promise<void> {
    if (!process.stderr.isTTY) return;
    const line = (await import("log-update")).createLogUpdate(process.stderr, { showCursor: true });
    this.#line = line;
    this.#timer = setInterval(() => line(describe()), FRAME_MS).unref();
  }

  endProgress(): void {
    clearInterval(this.#timer);
    this.#line?.clear();
    this.#line = undefined;
  }

  print(text: string): void {
    this.#line?.clear();
    console.error(text);
  }

  asOutput(): Output {
    const output = createStreamOutput(process.stderr, "standard error");
    return {
      write: (lines) => {
        this.#line?.clear();
        return output.write(lines);
      },
      close: output.close,
    };
  }
}

/** Returns the bar with trailing spaces, or an empty string if the share is unknown. */
export function formatProgressBar(share: number | undefined): string {
  if (share === undefined) return "";
  const filled = Math.floor(share * BAR_WIDTH);
  return `${"█".repeat(filled)}${"░".repeat(BAR_WIDTH - filled)} ${String(Math.floor(share * 100)).padStart(3)}%  `;
}
