import { writeFile } from "node:fs/promises";
import { constants } from "node:os";
import { systemClock } from "../base/clock.js";
import { ClosedPipeError, SidejoinError } from "../base/errors.js";
import { count, groupDigits } from "../base/wording.js";
import type { CompiledPipeline } from "../engine/compiled-pipeline.js";
import { Engine, pickPipeline } from "../engine/engine.js";
import { refuseOverwrites } from "../engine/overwrites.js";
import { isResumed, isStandardInput } from "../engine/pipeline-io.js";
import { PipelineRun } from "../engine/pipeline-run.js";
import { closingWarnings } from "../engine/step-warnings.js";
import { fileError, STDIO } from "../io/storage/local.js";
import { spreadOver } from "../threads/run/parallel-run.js";
import { workersFor } from "../threads/run/worker-count.js";
import type { WorkerPool } from "../threads/worker-pool.js";
import { Exit } from "./exit.js";
import { type ConfigFlags, configOfFlags } from "./flag-config.js";
import { endsOf, type FileFlags } from "./flag-io.js";
import { onStopSignal, type StopSignal } from "./signals.js";
import { summaryOf } from "./summary.js";
import { barOf, Terminal } from "./terminal.js";

export interface RunFlags extends ConfigFlags, FileFlags {
  readonly quiet?: boolean;
  readonly workers?: number;
}

/** `sidejoin run`. It gives the exit code. */
export async function run(name: string | undefined, flags: RunFlags): Promise<number> {
  const config = await configOfFlags(flags);
  const pipeline = pickPipeline(name, Object.keys(config.settings.pipelines));
  const ends = endsOf(flags, config, pipeline);
  await refuseOverwrites(new Map([[pipeline, ends]]), config, flags.stats);
  const terminal = new Terminal();
  const deps = { clock: systemClock, warn: (message: string) => terminal.say(`warning: ${message}`) };
  const workers = await workersFor(flags.workers, config, pipeline, ends);
  const pool =
    workers === 1
      ? undefined
      : new (await import("../threads/worker-pool.js")).WorkerPool("run", workers, config, deps);
  const engine = pool?.engine ?? new Engine(config, deps);
  const command = new RunCommand(engine, await PipelineRun.open(pipeline, ends, engine), terminal, pool);
  const isTyped = ends.inputs.some(isStandardInput) && process.stdin.isTTY;
  const isWatched = ends.output.type === "file" && ends.output.path === STDIO && process.stdout.isTTY;
  try {
    if (!flags.quiet && !isTyped && !isWatched) await terminal.showProgress(() => command.progress());
    await (pool ?? engine).open([pipeline]);
    if (isTyped) terminal.say("Type or paste events, one on each line. Ctrl-D ends.");
    // It may be silent for long, and has no progress bar where it logs to a file.
    if (!flags.quiet && isResumed(ends)) terminal.say(`Pipeline "${pipeline}" reads Kafka until it is stopped.`);
    return await command.execute(engine.compiled(pipeline), flags);
  } finally {
    terminal.endProgress();
    await (pool ?? engine).close();
  }
}

class RunCommand {
  #compiled: CompiledPipeline | undefined;
  #beganMs = 0;
  #signal: StopSignal | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly run: PipelineRun,
    private readonly terminal: Terminal,
    private readonly pool: WorkerPool | undefined,
  ) {}

  async execute(compiled: CompiledPipeline, { quiet, stats }: RunFlags): Promise<number> {
    this.#compiled = compiled;
    onStopSignal((signal) => {
      this.#signal = signal;
      this.run.finish();
    });
    const { pool } = this;
    const deliver = await this.run.prepare(this.terminal.asOutput(), pool && spreadOver(pool));
    pool?.death.catch((error: unknown) => this.run.abort(error));
    this.#beganMs = performance.now();
    // Node has run out of things to wait for, and the run has not ended.
    process.once("beforeExit", () => this.run.abort(new SidejoinError("A map returned a promise that never settles.")));
    const failure = await deliver().then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
    this.terminal.endProgress();
    if (!(failure?.error instanceof ClosedPipeError)) {
      if (!quiet)
        this.terminal.say(
          summaryOf(compiled.counters.stats(), compiled.settings.steps, this.engine.stats().tables, performance.now()),
        );
      for (const warning of await closingWarnings(compiled)) this.engine.runtime.warn(warning);
    }
    if (stats !== undefined) await this.#writeStats(stats);
    if (failure !== undefined) throw failure.error;
    if (this.#signal !== undefined) return 128 + constants.signals[this.#signal];
    const { rejected, join } = compiled.counters.stats();
    return rejected + (join?.results.rejected ?? 0) > 0 ? Exit.rejects : Exit.done;
  }

  progress(): string {
    const stats = this.#compiled?.counters.stats();
    if (stats === undefined) {
      const rows = Object.values(this.engine.stats().tables).reduce((sum, table) => sum + table.rows, 0);
      return `Loading tables: ${count(rows, "row")}`;
    }
    const share = this.run.input.progress();
    // What a join holds stays pending for long.
    const done = stats.join ? stats.in : stats.in - stats.pending;
    const rate = groupDigits((done * 1000) / (performance.now() - this.#beganMs));
    const rejected = stats.rejected === 0 ? "" : `, ${groupDigits(stats.rejected)} rejected`;
    return `${barOf(share)}${count(done, "event")}, ${rate} a second${rejected}`;
  }

  async #writeStats(path: string): Promise<void> {
    const json = JSON.stringify((await this.pool?.stats().catch(() => undefined)) ?? this.engine.stats(), null, 2);
    if (path === STDIO) this.terminal.say(json);
    else await writeFile(path, `${json}\n`).catch((error: unknown) => Promise.reject(fileError("write", path, error)));
  }
}
