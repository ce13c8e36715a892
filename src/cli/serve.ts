import { destination } from "pino";
import { systemClock } from "../base/clock.js";
import { ConfigError, getMessage, SidejoinError } from "../base/errors.js";
import { serverOptions } from "../config/server-options.js";
import { refuseOverwrites } from "../engine/overwrites.js";
import { Log } from "../server/log.js";
import { Sidecar } from "../server/sidecar.js";
import { refuseSingleOwners } from "../threads/sharing.js";
import { chooseExitCode, Exit } from "./exit.js";
import { type ConfigFlags, loadPlan, parseFlagOptions } from "./flag-config.js";
import { resolveIO } from "./flag-io.js";
import { onStopSignal } from "./signals.js";

export interface ServeFlags extends ConfigFlags {
  readonly host?: string;
  readonly port?: string;
  readonly grpcPort?: string;
  readonly workers?: number;
}

/** Runs `sidejoin serve`, and returns the exit code. */
export async function serve(flags: ServeFlags): Promise<number> {
  const plan = await loadPlan(flags);
  const { server, pipelines, tables } = plan;
  if (pipelines.size + tables.size === 0)
    throw new ConfigError('There is nothing to serve. Add "tables" to the config.');
  const { host = server.host, port = server.port, grpcPort = server.grpcPort, workers = 1 } = flags;
  const given = { ...server, host, port, grpcPort: grpcPort === "false" ? false : grpcPort };
  const options = parseFlagOptions(serverOptions, given, "");
  if (workers > 1) refuseSingleOwners(plan, [...pipelines.values()], [...tables.values()]);
  if (workers > 1 && process.platform === "win32")
    throw new ConfigError("On Windows, threads cannot share a port. Use --workers 1, and run more sidecars.");
  const background = [...pipelines.values()].filter(({ inputs, output }) => output && !inputs.includes(undefined));
  const backgroundIO = new Map(background.map((pipeline) => [pipeline.name, resolveIO({}, plan, pipeline)]));
  await refuseOverwrites(backgroundIO, plan);

  const log = new Log(destination({ fd: 2, sync: true }), systemClock);
  const sidecar = new Sidecar({ plan, options, backgroundIO, workers, clock: systemClock, log });
  const stop = new Promise(onStopSignal);
  try {
    return (await sidecar.run(stop)) ? Exit.done : Exit.failed;
  } catch (error) {
    log.problem("error", getMessage(error), error instanceof SidejoinError ? {} : { err: error });
    return chooseExitCode(error);
  }
}
