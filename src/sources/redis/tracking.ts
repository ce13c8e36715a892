// Redis's client tracking: each master reports every key under a prefix that is written, is deleted or expires.
//
// Each master has its own connection, in RESP2, since the driver drops RESP3's pushes. A connection redirects the
// notifications to itself, so none is lost while it lives. Tracking ends with the connection, and so does this feed.
import { EventEmitter, on } from "node:events";
import type { Redis } from "ioredis";
import { type Clock, sleep } from "../../base/clock.js";
import { RequestError } from "../../base/errors.js";
import { CAUGHT_UP, type Feed, type InvalidatedKeys, ONLY_PARTITION } from "../../model/feed.js";
import type { KeyCodec } from "../key-template.js";
import { type Client, RedisConnection, type Topology } from "./connection.js";

const CHANNEL = "__redis__:invalidate";
/** A silently cut connection looks like one to an idle server, so each connection is pinged this often. */
const HEARTBEAT = { everyMs: 500, timeoutMs: 2000 };

export function createTrackingFeed(topology: Topology, keyCodec: KeyCodec, clock: Clock): Feed<InvalidatedKeys> {
  return {
    canReconnect: true,
    isBounded: false,
    async *read(_from, closing) {
      const ending = new AbortController();
      const signal = AbortSignal.any([closing, ending.signal]);
      const emitter = new EventEmitter();
      /** The names received since the last feed event, or null after a flush. */
      let names: string[] | null = [];
      const onNames = (some: readonly Buffer[] | null): void => {
        const wasEmpty = names?.length === 0;
        if (some === null) names = null;
        else for (const name of some) names?.push(name.toString());
        if (wasEmpty) emitter.emit("names");
      };
      const tracker = new Tracker(topology, clock, signal, (error) => ending.abort(error));
      try {
        const wakeups = on(emitter, "names", { signal });
        await tracker.start(keyCodec.prefix, onNames);
        yield CAUGHT_UP;
        for await (const _ of wakeups) {
          const items: InvalidatedKeys = (names as string[] | null)?.flatMap((name) => keyCodec.decodeKey(name) ?? []);
          names = [];
          yield { kind: "items", partition: ONLY_PARTITION, items };
        }
      } catch (error) {
        throw signal.aborted ? signal.reason : error;
      } finally {
        ending.abort();
        tracker.close();
      }
    },
  };
}

class Tracker {
  readonly #connections: RedisConnection[] = [];

  constructor(
    private readonly topology: Topology,
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
    private readonly fail: (error: unknown) => void,
  ) {}

  async start(prefix: string, onNames: (names: readonly Buffer[] | null) => void): Promise<void> {
    const { cluster, addresses, clients } = await this.#withTimeout(async () => {
      const cluster = this.topology.kind === "cluster" ? await this.#connect(this.topology) : undefined;
      const addresses = cluster && (await readMasterAddresses(cluster));
      const masters = addresses?.map((address) => this.#createMasterTopology(address)) ?? [this.topology];
      const clients = await Promise.all(masters.map((master) => this.#connect(master)));
      await Promise.all(clients.map((client) => enableTracking(client as Redis, prefix, onNames)));
      return { cluster, addresses, clients };
    });
    this.#heartbeat(clients, cluster, addresses).catch(this.fail);
  }

  close(): void {
    for (const connection of this.#connections) connection.close();
  }

  async #heartbeat(clients: Client[], cluster?: Client, trackedAddresses?: string[]): Promise<never> {
    for (;;) {
      await sleep(this.clock, HEARTBEAT.everyMs, this.signal, { isBackground: true });
      await this.#withTimeout(async () => {
        await Promise.all(clients.map((client) => client.ping()));
        const addresses = cluster && (await readMasterAddresses(cluster));
        if (String(addresses) !== String(trackedAddresses)) throw new RequestError("its masters have changed");
      });
    }
  }

  async #connect(topology: Topology): Promise<Client> {
    const connection = new RedisConnection(topology);
    this.#connections.push(connection);
    const client = await connection.use(this.signal, async (ready) => ready);
    return client.once("close", () => this.fail(new RequestError("the connection was lost")));
  }

  #createMasterTopology(address: string): Topology {
    const [host, port] = JSON.parse(address) as [string, number];
    const first = this.topology.endpoints[0]!;
    return { kind: "server", endpoints: [{ ...first, host: host || first.host, port }] };
  }

  /** Runs a task. A timeout fails the feed, and closes the connections that the task is waiting on. */
  async #withTimeout<Result>(task: () => Promise<Result>): Promise<Result> {
    const giveUp = (): void => {
      this.fail(new RequestError("it does not answer"));
      this.close();
    };
    const cancel = this.clock.after(HEARTBEAT.timeoutMs, giveUp, { isBackground: true });
    return task().finally(cancel);
  }
}

async function enableTracking(
  client: Redis,
  prefix: string,
  onNames: (names: readonly Buffer[] | null) => void,
): Promise<void> {
  // As a string, the names would be joined by commas.
  client.on("messageBuffer", (_channel: Buffer, names: unknown) => onNames(Array.isArray(names) ? names : null));
  const id = String(await client.call("CLIENT", "ID"));
  await client.call("CLIENT", "TRACKING", "ON", "REDIRECT", id, "BCAST", ...(prefix === "" ? [] : ["PREFIX", prefix]));
  await client.subscribe(CHANNEL);
}

/** Returns the host and port of each master that has slots, as JSON. */
async function readMasterAddresses(cluster: Client): Promise<string[]> {
  const ranges = await cluster.cluster("SLOTS");
  return [...new Set(ranges.map(([, , master]) => JSON.stringify(master!.slice(0, 2))))].sort();
}
