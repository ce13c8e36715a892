// Redis's client tracking: each master tells of every key under a prefix that is written, deleted or expires.
//
// Each has a connection of its own, in RESP2, since the driver drops RESP3's pushes. It redirects the notices to itself,
// so they cannot go astray while it lives. Tracking ends with it, and so this feed does.
import { EventEmitter, on } from "node:events";
import type { Redis } from "ioredis";
import { type Clock, sleep } from "../../base/clock.js";
import { RequestError } from "../../base/errors.js";
import { CAUGHT_UP, type Feed, type InvalidatedKeys, ONLY_PARTITION } from "../../model/feed.js";
import type { KeyCodec } from "../key-template.js";
import { type Client, RedisConnection, type Topology } from "./connection.js";

const CHANNEL = "__redis__:invalidate";
/** A connection that is cut on the way says nothing, just as one to a quiet server does. So each is asked this often. */
const HEARTBEAT = { everyMs: 500, timeoutMs: 2000 };

export function createTrackingFeed(topology: Topology, keyCodec: KeyCodec, clock: Clock): Feed<InvalidatedKeys> {
  return {
    canReconnect: true,
    isBounded: false,
    async *read(_from, closing) {
      const ending = new AbortController();
      const signal = AbortSignal.any([closing, ending.signal]);
      const notices = new EventEmitter();
      /** The names that have come since the last were taken, or null after a flush. */
      let names: string[] | null = [];
      const onNames = (some: readonly Buffer[] | null): void => {
        const wasEmpty = names?.length === 0;
        if (some === null) names = null;
        else for (const name of some) names?.push(name.toString());
        if (wasEmpty) notices.emit("names");
      };
      const tracker = new Tracker(topology, clock, signal, (error) => ending.abort(error));
      try {
        const arrivals = on(notices, "names", { signal });
        await tracker.start(keyCodec.prefix, onNames);
        yield CAUGHT_UP;
        for await (const _ of arrivals) {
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
    const masters = await this.#inTime(async () => {
      const cluster = this.topology.kind === "cluster" ? await this.#connect(this.topology) : undefined;
      const addresses = cluster && (await addressesOf(cluster));
      const clients = await Promise.all(
        (addresses?.map((one) => this.#masterAt(one)) ?? [this.topology]).map((one) => this.#connect(one)),
      );
      await Promise.all(clients.map((client) => track(client as Redis, prefix, onNames)));
      return { cluster, addresses, clients };
    });
    this.#beat(masters).catch(this.fail);
  }

  close(): void {
    for (const connection of this.#connections) connection.close();
  }

  async #beat(known: {
    cluster: Client | undefined;
    addresses: string[] | undefined;
    clients: Client[];
  }): Promise<never> {
    for (;;) {
      await sleep(this.clock, HEARTBEAT.everyMs, this.signal, { isBackground: true });
      await this.#inTime(async () => {
        await Promise.all(known.clients.map((client) => client.ping()));
        const addresses = known.cluster && (await addressesOf(known.cluster));
        if (String(addresses) !== String(known.addresses)) throw new RequestError("its masters have changed");
      });
    }
  }

  async #connect(topology: Topology): Promise<Client> {
    const connection = new RedisConnection(topology);
    this.#connections.push(connection);
    const client = await connection.use(this.signal, async (ready) => ready);
    return client.once("close", () => this.fail(new RequestError("the connection was lost")));
  }

  #masterAt(address: string): Topology {
    const [host, port] = JSON.parse(address) as [string, number];
    const first = this.topology.endpoints[0]!;
    return { kind: "server", endpoints: [{ ...first, host: host || first.host, port }] };
  }

  /** Work that takes too long fails the feed, which closes the connections that it waits on. */
  async #inTime<Result>(work: () => Promise<Result>): Promise<Result> {
    const giveUp = (): void => {
      this.fail(new RequestError("it does not answer"));
      this.close();
    };
    const cancel = this.clock.after(HEARTBEAT.timeoutMs, giveUp, { isBackground: true });
    return work().finally(cancel);
  }
}

async function track(client: Redis, prefix: string, onNames: (names: readonly Buffer[] | null) => void): Promise<void> {
  // As a string, the names would be joined by commas.
  client.on("messageBuffer", (_channel: Buffer, names: unknown) => onNames(Array.isArray(names) ? names : null));
  const id = String(await client.call("CLIENT", "ID"));
  await client.call("CLIENT", "TRACKING", "ON", "REDIRECT", id, "BCAST", ...(prefix === "" ? [] : ["PREFIX", prefix]));
  await client.subscribe(CHANNEL);
}

/** The host and port of each master that has slots, as JSON. */
async function addressesOf(cluster: Client): Promise<string[]> {
  const ranges = await cluster.cluster("SLOTS");
  return [...new Set(ranges.map(([, , master]) => JSON.stringify(master!.slice(0, 2))))].sort();
}
