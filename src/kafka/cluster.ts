// The connections to one Kafka cluster. They, TLS, SASL and the protocol's messages are the client's. Its Consumer and
// Producer are not used: docs/architecture.md says why.
import { isIP } from "node:net";
import type { API, Connection } from "@platformatic/kafka";
import { sleep } from "../base/clock.js";
import { ConfigError, getMessage, RequestError, SidejoinError } from "../base/errors.js";
import type { RuntimeContext } from "../base/runtime-context.js";
import { asSentence } from "../base/wording.js";
import { loadTls, type ResolvePath, type Tls } from "../io/net/endpoint.js";
import { redactError } from "../io/net/secrets.js";
import { describeTopic, type TopicOptions } from "./options.js";

export type KafkaDriver = typeof import("@platformatic/kafka");

export interface ClusterContext {
  readonly locate: ResolvePath;
  readonly runtime: RuntimeContext;
}

/** A broker answers a connection's requests in turn, so each kind that may wait has its own. These are their timeouts. */
const LANES = { control: 8000, fetch: 8000, produce: 20_000, group: 8000, join: 65_000 };
export type ConnectionPurpose = keyof typeof LANES;

const CREATION = { attempts: 50, everyMs: 100 };

/** An error that a broker has answered with. */
export class BrokerError extends RequestError {
  constructor(
    /** Such as `NOT_LEADER_OR_FOLLOWER`. */
    readonly id: string,
    message: string,
  ) {
    super(message);
  }
}

/** Brokers are given as `host:port`. A failed request is not tried again here. */
export class Cluster {
  readonly topic: string;
  /** A topic that is made anew under the same name has another. */
  topicId = "";
  /** By partition, as last heard. */
  leaders: readonly (string | undefined)[] = [];
  readonly #connections = new Map<string, { readonly connection: Connection; readonly ready: Promise<void> }>();
  #known: readonly string[] = [];
  #isClosed = false;

  /**
   * It resolves once the topic is known to be there. If it `creates`, the broker is asked to make it.
   * @throws ConfigError if it is not; SourceFailure if no broker answers.
   */
  static async open(
    options: TopicOptions,
    { locate, runtime }: ClusterContext,
    { creates = false } = {},
  ): Promise<Cluster> {
    const tls = loadTls(options.tls ?? false, locate);
    const cluster = new Cluster(await import("@platformatic/kafka"), options, tls, runtime);
    for (let attempts = 1; ; attempts++) {
      const error = await cluster.refresh(creates).catch((thrown: unknown) => thrown);
      if (error === undefined) return cluster;
      const isMissing = error instanceof BrokerError && /^(UNKNOWN_TOPIC|LEADER_NOT)/.test(error.id);
      if (isMissing && creates && attempts < CREATION.attempts) {
        await sleep(runtime.clock, CREATION.everyMs, new AbortController().signal);
        continue;
      }
      cluster.close();
      if (!isMissing) throw error;
      const fix = creates ? "The broker does not create topics, so create it" : "Check its name, or create it";
      throw new ConfigError(`it does not exist. ${fix}.`);
    }
  }

  /** As `open`, for an input or an output, which has no table to name its failures. @throws SidejoinError */
  static require(
    options: TopicOptions,
    context: ClusterContext,
    how?: { readonly creates: boolean },
  ): Promise<Cluster> {
    return Cluster.open(options, context, how).catch((error: unknown) => {
      const message = `Cannot use ${describeTopic(options)}: ${asSentence(getMessage(error))}`;
      throw error instanceof ConfigError ? new ConfigError(message) : new SidejoinError(message, { cause: error });
    });
  }

  private constructor(
    readonly driver: KafkaDriver,
    private readonly options: TopicOptions,
    private readonly tls: Tls | undefined,
    readonly runtime: RuntimeContext,
  ) {
    this.topic = options.topic;
  }

  /** Learns the topic's partitions and their leaders anew. */
  async refresh(creates = false): Promise<void> {
    const { brokers, topics } = await this.askAny(this.driver.metadataV10.api, [this.topic], creates, false);
    const addresses = new Map(brokers.map((broker) => [broker.nodeId, formatBrokerAddress(broker)]));
    this.#known = [...addresses.values()];
    const { errorCode, partitions, topicId } = topics[0]!;
    this.check(errorCode);
    this.topicId = topicId;
    const inOrder = partitions.toSorted((a, b) => a.partitionIndex - b.partitionIndex);
    this.leaders = inOrder.map(({ leaderId }) => addresses.get(leaderId));
  }

  /** If the topic is compacted, how long it keeps a tombstone. Undefined too if the broker will not say. */
  async tombstoneLifeMs(): Promise<number | undefined> {
    const configurationKeys = ["cleanup.policy", "delete.retention.ms"];
    const asked = [
      { resourceType: this.driver.ConfigResourceTypes.TOPIC, resourceName: this.topic, configurationKeys },
    ];
    const { results } = await this.askAny(this.driver.describeConfigsV4.api, asked, false, false);
    const [policy, lifeMs] = configurationKeys.map(
      (key) => results[0]?.configs.find(({ name }) => name === key)?.value,
    );
    return policy?.includes("compact") ? Number(lifeMs) : undefined;
  }

  /** Sorts some things by the leaders of their partitions. Those that have none come under `undefined`. */
  byLeader<Item extends { readonly partition: number }>(items: Iterable<Item>): Map<string | undefined, Item[]> {
    const groups = new Map<string | undefined, Item[]>();
    for (const item of items) {
      const leader = this.leaders[item.partition];
      if (groups.has(leader)) groups.get(leader)!.push(item);
      else groups.set(leader, [item]);
    }
    return groups;
  }

  /** The error codes in the reply are the caller's to `check`. @throws RequestError if none comes. */
  async ask<Given extends unknown[], Reply>(
    broker: string | undefined,
    lane: ConnectionPurpose,
    api: API<Given, Reply>,
    ...given: NoInfer<Given>
  ): Promise<Reply> {
    if (broker === undefined) throw new RequestError("a partition has no leader");
    if (this.#isClosed) throw new RequestError("the connection is closed");
    const name = `${lane} ${broker}`;
    if (!this.#connections.has(name)) this.#connections.set(name, this.#connect(broker, lane));
    const held = this.#connections.get(name)!;
    try {
      await held.ready;
      return await api.async(held.connection, ...given);
    } catch (error) {
      if (error instanceof this.driver.ResponseError) return error.response as Reply;
      // After a timeout, the client no longer reads the connection right.
      if (this.#connections.get(name) === held) this.#connections.delete(name);
      hangUp(held.connection);
      throw this.#explain(broker, error);
    }
  }

  /** Asks the brokers in turn, until one answers. */
  async askAny<Given extends unknown[], Reply>(api: API<Given, Reply>, ...given: NoInfer<Given>): Promise<Reply> {
    const isOpen = (broker: string): number => Number(this.#connections.has(`control ${broker}`));
    const brokers = [...new Set([...this.options.brokers.flat(), ...this.#known])].sort(
      (a, b) => isOpen(b) - isOpen(a),
    );
    const errors: unknown[] = [];
    for (const broker of brokers) {
      try {
        return await this.ask(broker, "control", api, ...given);
      } catch (error) {
        errors.push(error);
      }
    }
    throw errors[0];
  }

  /** Undefined for 0, which is no error. */
  toBrokerError(code: number): BrokerError | undefined {
    if (code === 0) return undefined;
    const id = this.driver.protocolErrorsCodesById[code] ?? `error ${code}`;
    const message = this.driver.protocolErrors[id]?.message.replace(/\.$/, "");
    return new BrokerError(id, `the broker answered ${id}${message ? `: ${message}` : ""}`);
  }

  /** @throws BrokerError unless the code is 0. */
  check(code: number): void {
    const brokerError = this.toBrokerError(code);
    if (brokerError !== undefined) throw brokerError;
  }

  /** Requests that are under way fail. */
  close(): void {
    this.#isClosed = true;
    for (const { connection } of this.#connections.values()) hangUp(connection);
    this.#connections.clear();
  }

  #connect(broker: string, lane: ConnectionPurpose): { connection: Connection; ready: Promise<void> } {
    const colon = broker.lastIndexOf(":");
    const host = broker.slice(0, colon).replace(/^\[(.*)\]$/, "$1");
    const connection = new this.driver.Connection("sidejoin", {
      tls: this.tls,
      tlsServerName: isIP(host) === 0,
      sasl: this.options.sasl,
      requestTimeout: LANES[lane],
    });
    // A failure reaches the request that met it. As an event that nobody hears, it would end the process.
    connection.on("error", () => {});
    // Brokers close connections that are idle.
    connection.on("close", () => {
      const name = `${lane} ${broker}`;
      if (this.#connections.get(name)?.connection === connection) this.#connections.delete(name);
      // Only this stops its timer for logging in again.
      connection.close(() => {});
    });
    return { connection, ready: (async () => connection.connect(host, Number(broker.slice(colon + 1))))() };
  }

  #explain(broker: string, error: unknown): Error {
    const causes: unknown[] = [];
    for (let cause = error; cause !== undefined; cause = (cause as Error).cause) causes.push(cause);
    const all = causes.map(getMessage).join();
    const { sasl } = this.options;
    const problem = /SASL mechanism/.test(all)
      ? `does not take ${sasl?.mechanism}. Check sasl.mechanism, and that this port is one for SASL`
      : /SASL/.test(all)
        ? "refused the login. Check sasl.username and sasl.password"
        : /Connection closed/.test(all)
          ? "closed the connection. If it is up, check tls and sasl"
          : `failed: ${getMessage(causes.at(-1)).replace(/\.$/, "")}`;
    return redactError(new Error(`the broker ${broker} ${problem}`), sasl ? [sasl.password] : []);
  }
}

export function formatBrokerAddress({ host, port }: { readonly host: string; readonly port: number }): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

function hangUp(connection: Connection): void {
  connection.close(() => {});
  connection.socket?.destroy();
}
