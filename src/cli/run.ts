import { writeFile } from "node:fs/promises";
import { constants } from "node:os";
import { systemClock } from "../base/clock.js";
import { ClosedPipe, SidejoinError } from "../base/errors.js";
import { count, groupDigits } from "../base/wording.js";
import type { Flow } from "../engine/compiled-pipeline.js";
import { Engine, pickPipeline } from "../engine/engine.js";
import { refuseOverwrites } from "../engine/overwrites.js";
import { isResumed, isStandardInput } from "../engine/pipeline-io.js";
import { PipelineRun } from "../engine/pipeline-run.js";
import { closingWarnings } from "../engine/step-warnings.js";
import { fileError, STDIO } from "../io/storage/local.js";
import { spreadOver } from "../threads/run/parallel-run.js";
import { workersFor } from "../threads/run/worker-count.js";
import type { Crew } from "../threads/worker-pool.js";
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
  const surroundings = { clock: systemClock, warn: (message: string) => terminal.say(`warning: ${message}`) };
  const workers = await workersFor(flags.workers, config, pipeline, ends);
  const crew =
    workers === 1
      ? undefined
      : new (await import("../threads/worker-pool.js")).Crew("run", workers, config, surroundings);
  const engine = crew?.engine ?? new Engine(config, surroundings);
  const command = new RunCommand(engine, await PipelineRun.open(pipeline, ends, engine), terminal, crew);
  const isTyped = ends.inputs.some(isStandardInput) && process.stdin.isTTY;
  const isWatched = ends.output.type === "file" && ends.output.path === STDIO && process.stdout.isTTY;
  try {
    if (!flags.quiet && !isTyped && !isWatched) await terminal.showProgress(() => command.progress());
    await (crew ?? engine).open([pipeline]);
    if (isTyped) terminal.say("Type or paste events, one on each line. Ctrl-D ends.");
    // It may be silent for long, and has no progress bar where it logs to a file.
    if (!flags.quiet && isResumed(ends)) terminal.say(`Pipeline "${pipeline}" reads Kafka until it is stopped.`);
    return await command.execute(engine.flow(pipeline), flags);
  } finally {
    terminal.endProgress();
    await (crew ?? engine).close();
  }
}

class RunCommand {
  #flow: Flow | undefined;
  #beganMs = 0;
  #signal: StopSignal | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly run: PipelineRun,
    private readonly terminal: Terminal,
    private readonly crew: Crew | undefined,
  ) {}

  async execute(flow: Flow, { quiet, stats }: RunFlags): Promise<number> {
    this.#flow = flow;
    onStopSignal((signal) => {
      this.#signal = signal;
      this.run.finish();
    });
    const { crew } = this;
    const deliver = await this.run.prepare(this.terminal.asOutput(), crew && spreadOver(crew));
    crew?.death.catch((error: unknown) => this.run.abort(error));
    this.#beganMs = performance.now();
    // Node has run out of things to wait for, and the run has not ended.
    process.once("beforeExit", () => this.run.abort(new SidejoinError("A map returned a promise that never settles.")));
    const failure = await deliver().then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
    this.terminal.endProgress();
    if (!(failure?.error instanceof ClosedPipe)) {
      if (!quiet)
        this.terminal.say(
          summaryOf(flow.ledger.stats(), flow.settings.steps, this.engine.stats().tables, performance.now()),
        );
      for (const warning of await closingWarnings(flow)) this.engine.runtime.warn(warning);
    }
    if (stats !== undefined) await this.#writeStats(stats);
    if (failure !== undefined) throw failure.error;
    if (this.#signal !== undefined) return 128 + constants.signals[this.#signal];
    const { rejected, join } = flow.ledger.stats();
    return rejected + (join?.results.rejected ?? 0) > 0 ? Exit.rejects : Exit.done;
  }

  progress(): string {
    const stats = this.#flow?.ledger.stats();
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
    const json = JSON.stringify((await this.crew?.stats().catch(() => undefined)) ?? this.engine.stats(), null, 2);
    if (path === STDIO) this.terminal.say(json);
    else await writeFile(path, `${json}\n`).catch((error: unknown) => Promise.reject(fileError("write", path, error)));
  }
}
