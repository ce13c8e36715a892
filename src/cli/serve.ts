import { destination } from "pino";
import { systemClock } from "../base/clock.js";
import { ConfigError, messageOf, SidejoinError } from "../base/errors.js";
import { serverOptions } from "../config/server-options.js";
import { refuseOverwrites } from "../engine/overwrites.js";
import { Log } from "../server/log.js";
import { Sidecar } from "../server/sidecar.js";
import { refuseSingleOwners } from "../threads/sharing.js";
import { Exit, exitCodeOf } from "./exit.js";
import { type ConfigFlags, configOfFlags, optionsOfFlags } from "./flag-config.js";
import { endsOf } from "./flag-io.js";
import { onStopSignal } from "./signals.js";

export interface ServeFlags extends ConfigFlags {
  readonly host?: string;
  readonly port?: string;
  readonly grpcPort?: string;
  readonly workers?: number;
}

/** `sidejoin serve`. It gives the exit code. */
export async function serve(flags: ServeFlags): Promise<number> {
  const config = await configOfFlags(flags);
  const { server, pipelines, tables } = config.settings;
  if (Object.keys({ ...pipelines, ...tables }).length === 0)
    throw new ConfigError('There is nothing to serve. Add "tables" to the config.');
  const { host = server.host, port = server.port, grpcPort = server.grpcPort } = flags;
  const options = optionsOfFlags(
    serverOptions,
    { ...server, host, port, grpcPort: grpcPort === "false" ? false : grpcPort },
    "",
  );
  const { workers = 1 } = flags;
  if (workers > 1) refuseSingleOwners(config, Object.keys(pipelines), Object.keys(tables));
  if (workers > 1 && process.platform === "win32")
    throw new ConfigError("On Windows, threads cannot share a port. Use --workers 1, and run more sidecars.");
  const own = Object.entries(pipelines).filter(
    ([, { input, join, output }]) => output && (join ? join.left.input && join.right.input : input),
  );
  const ends = new Map(own.map(([name]) => [name, endsOf({}, config, name)]));
  await refuseOverwrites(ends, config);

  const log = new Log(destination({ fd: 2, sync: true }), systemClock);
  const sidecar = new Sidecar({ config, options, ends, workers, clock: systemClock, log });
  const stop = new Promise(onStopSignal);
  try {
    return (await sidecar.run(stop)) ? Exit.done : Exit.failed;
  } catch (error) {
    log.problem("error", messageOf(error), error instanceof SidejoinError ? {} : { err: error });
    return exitCodeOf(error);
  }
}
