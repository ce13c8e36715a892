// Callers of the library or of the sidecar's service, in a process that is closed, killed and started again.

import { SourceError } from "../../../src/base/errors.js";
import { loadConfig } from "../../../src/config/load.js";
import { Engine } from "../../../src/engine/engine.js";
import { compilePlan } from "../../../src/engine/plan.js";
import { frameValues } from "../../../src/formats/json/framing.js";
import { openApp } from "../../../src/library/open.js";
import { ConfigGeneration } from "../../../src/server/generation.js";
import { Oracle } from "../oracle/oracle.js";
import { makePlan } from "../plan.js";
import { Cluster } from "../world/cluster.js";
import { Disk } from "../world/disk.js";
import { KEYS } from "../world/store.js";
import { Host, world } from "../world/world.js";
import { Callers } from "./callers.js";

/** Every table recovers within this time, so later lookups must be found or missing. */
const RECOVERY_MS = 140_000;

export async function requests() {
  const { random } = world;
  new Cluster();
  const state = random.chance(0.5) ? new Disk() && { path: "/state" } : undefined;
  const plan = makePlan();
  const { tables, ...pipeline } = plan;
  const config = { tables, pipelines: { p: pipeline }, state };
  const open = random.pick([openLibrary, openLibrary, openSidecar]);
  const oracle = new Oracle(plan);
  const lifeMs = random.pick([8000, 30_000, Infinity]);
  world.note(`${open.name} ${JSON.stringify(config)}`);

  for (let life = 1, isDone = false; !isDone; life++) {
    const host = new Host(`app${life}`);
    const entryPoint = await new Promise((resolve) => host.soon(() => resolve(start(host, open, config, oracle))));
    if (entryPoint !== undefined) {
      const callers = new Callers(host, entryPoint, plan, oracle);
      const endMs = world.nowMs + lifeMs * random.next();
      const isBusy = () => world.nowMs < Math.min(endMs, world.faultsEndMs + 3000);
      world.repeat(random.scale(300, 3000), () => host.soon(() => callers.callAny()), isBusy);
      world.repeat(random.scale(500, 20_000), () => host.soon(() => administer(host, entryPoint, tables)), isBusy);
      await world.until(() => !isBusy(), Infinity);
      isDone = !world.isFaultPhase;
      await (isDone ? finish(host, callers) : random.pick([callers.close, () => crash(host)])());
    }
    await host.untilIdle();
    host.kill();
    await world.outside.sleep(random.scale(10, 3000));
  }
}

async function start(host, open, config, oracle) {
  try {
    return await open(config, host);
  } catch (error) {
    const isOutage =
      error instanceof SourceError && oracle.mayBeDown({ host, fromMs: host.startedMs, toMs: world.nowMs });
    if (!isOutage) throw error;
    world.note(`cannot start: ${error.message}`);
  }
}

function crash(host) {
  world.note(`${host.name} is killed`);
  world.count("crashes");
  host.kill();
  if (world.random.chance(0.5)) world.disk?.cutPower(host);
}

async function finish(host, callers) {
  await world.outside.sleep(RECOVERY_MS);
  await callers.idle();
  for (let i = 0; i < 3; i++) host.soon(() => callers.callAny({ mayLeave: false }));
  await world.outside.sleep(1);
  await callers.idle();
  await callers.close();
}

async function openLibrary(config, host) {
  const app = await openApp(config, host.deps);
  return { ...app, pipeline: app.pipeline() };
}

async function openSidecar(config, host) {
  const engine = new Engine(compilePlan(await loadConfig(config)), host.deps);
  await engine.open(["p"]);
  const service = new ConfigGeneration(engine, undefined, { observe() {} });
  const serving = service.serve();
  const framesOf = (values) => frameValues(values, Infinity);
  return {
    request: (texts, caller) => service.enrich(engine.pipeline("p"), framesOf(texts), caller),
    invalidate: (table, keys) => service.invalidate(table, keys && framesOf(keys.map((id) => ({ id })))),
    reload: (table, { force }) => engine.reload(table, force),
    stats: () => engine.stats(),
    close: () => Promise.resolve(service.close()).then(() => serving.then(() => engine.close())),
  };
}

function administer(host, entryPoint, tables) {
  const { random, nowMs } = world;
  const name = random.pick(Object.keys(tables));
  const history = world.stores.get(name).historyWith(host);
  if (tables[name].mode === "preload") {
    const onFailure = (error) => error instanceof SourceError || world.fail(error);
    const onLoaded = () => history.reloads.push({ beganMs: nowMs, endedMs: world.nowMs });
    const force = random.chance(0.1);
    if (force) history.forcedAtMs ??= nowMs;
    entryPoint.reload(name, { force }).then(onLoaded, onFailure);
  } else if (tables[name].mode === "lookup" && entryPoint.invalidate !== undefined) {
    const keys = random.chance(0.3) ? undefined : random.some(KEYS);
    entryPoint.invalidate(name, keys);
    history.invalidations.push({ atMs: nowMs, names: keys?.map(String) });
  }
}
