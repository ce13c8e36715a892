// The connections to one Kafka cluster. The driver provides the connections, TLS, SASL and the protocol's messages. Its
// Consumer and Producer are not used: docs/architecture.md says why.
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

/** Request timeouts. A broker answers a connection's requests in order, so each purpose has its own connection. */
const REQUEST_TIMEOUT_MS = { control: 8000, fetch: 8000, produce: 20_000, group: 8000, join: 65_000 };
export type ConnectionPurpose = keyof typeof REQUEST_TIMEOUT_MS;

const AUTO_CREATE = { attempts: 50, backoffMs: 100 };

/** An error code in a broker's response. */
export class BrokerError extends RequestError {
  constructor(
    /** The error's name in the protocol, such as `NOT_LEADER_OR_FOLLOWER`. */
    readonly id: string,
    message: string,
  ) {
    super(message);
  }
}

/** Holds a topic's metadata, and the connections to the brokers, each named `host:port`. Requests are not retried. */
export class Cluster {
  readonly topic: string;
  /** A topic that is recreated under the same name gets a new id. */
  topicId = "";
  /** The leader of each partition, from the latest metadata. */
  leaders: readonly (string | undefined)[] = [];
  readonly #connections = new Map<string, { readonly connection: Connection; readonly ready: Promise<void> }>();
  #knownBrokers: readonly string[] = [];
  #isClosed = false;

  /**
   * Resolves once the topic is known to exist. With `creates`, the broker may auto-create it.
   * @throws ConfigError if the topic does not exist; RequestError if no broker answers.
   */
  static async open(options: TopicOptions, context: ClusterContext, { creates = false } = {}): Promise<Cluster> {
    const { locate, runtime } = context;
    const tls = loadTls(options.tls ?? false, locate);
    const cluster = new Cluster(await import("@platformatic/kafka"), options, tls, runtime);
    for (let attempts = 1; ; attempts++) {
      const error = await cluster.refreshMetadata(creates).catch((thrown: unknown) => thrown);
      if (error === undefined) return cluster;
      const isMissing = error instanceof BrokerError && /^(UNKNOWN_TOPIC|LEADER_NOT)/.test(error.id);
      if (isMissing && creates && attempts < AUTO_CREATE.attempts) {
        await sleep(runtime.clock, AUTO_CREATE.backoffMs, new AbortController().signal);
        continue;
      }
      cluster.close();
      if (!isMissing) throw error;
      const fix = creates ? "The broker does not create topics, so create it" : "Check its name, or create it";
      throw new ConfigError(`it does not exist. ${fix}.`);
    }
  }

  /** Calls `open`, and names the topic in any error, since an input or a sink has no table to do so. */
  static openOrExplain(options: TopicOptions, context: ClusterContext, { creates = false } = {}): Promise<Cluster> {
    return Cluster.open(options, context, { creates }).catch((error: unknown) => {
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

  /** Fetches the topic's id, its partitions and their leaders. */
  async refreshMetadata(creates = false): Promise<void> {
    const { brokers, topics } = await this.sendToAny(this.driver.metadataV10.api, [this.topic], creates, false);
    const addresses = new Map(brokers.map((broker) => [broker.nodeId, formatBrokerAddress(broker)]));
    this.#knownBrokers = [...addresses.values()];
    const { errorCode, partitions, topicId } = topics[0]!;
    this.checkError(errorCode);
    this.topicId = topicId;
    const inOrder = partitions.toSorted((a, b) => a.partitionIndex - b.partitionIndex);
    this.leaders = inOrder.map(({ leaderId }) => addresses.get(leaderId));
  }

  /** Returns a compacted topic's `delete.retention.ms`. Undefined for other topics, or if the broker hides it. */
  async fetchDeleteRetentionMs(): Promise<number | undefined> {
    const configurationKeys = ["cleanup.policy", "delete.retention.ms"];
    const { ConfigResourceTypes, describeConfigsV4 } = this.driver;
    const resource = { resourceType: ConfigResourceTypes.TOPIC, resourceName: this.topic, configurationKeys };
    const { results } = await this.sendToAny(describeConfigsV4.api, [resource], false, false);
    const configs = results[0]?.configs ?? [];
    const [policy, retentionMs] = configurationKeys.map((key) => configs.find(({ name }) => name === key)?.value);
    return policy?.includes("compact") ? Number(retentionMs) : undefined;
  }

  /** Groups items by their partition's leader. Partitions without a leader are grouped under `undefined`. */
  groupByLeader<Item extends { readonly partition: number }>(items: Iterable<Item>): Map<string | undefined, Item[]> {
    const groups = new Map<string | undefined, Item[]>();
    for (const item of items) {
      const leader = this.leaders[item.partition];
      if (groups.has(leader)) groups.get(leader)!.push(item);
      else groups.set(leader, [item]);
    }
    return groups;
  }

  /** Sends a request. The caller must check the response's error codes. @throws RequestError if no response comes. */
  async send<Args extends unknown[], Result>(
    broker: string | undefined,
    purpose: ConnectionPurpose,
    api: API<Args, Result>,
    ...args: NoInfer<Args>
  ): Promise<Result> {
    if (broker === undefined) throw new RequestError("a partition has no leader");
    if (this.#isClosed) throw new RequestError("the connection is closed");
    const name = `${purpose} ${broker}`;
    if (!this.#connections.has(name)) this.#connections.set(name, this.#connect(broker, purpose));
    const entry = this.#connections.get(name)!;
    try {
      await entry.ready;
      return await api.async(entry.connection, ...args);
    } catch (error) {
      if (error instanceof this.driver.ResponseError) return error.response as Result;
      // After a timeout, the driver no longer reads the connection correctly.
      if (this.#connections.get(name) === entry) this.#connections.delete(name);
      disconnect(entry.connection);
      throw this.#translateError(broker, error);
    }
  }

  /** Sends a request to each broker in turn, the connected ones first, until one responds. */
  async sendToAny<Args extends unknown[], Result>(api: API<Args, Result>, ...args: NoInfer<Args>): Promise<Result> {
    const isOpen = (broker: string): number => Number(this.#connections.has(`control ${broker}`));
    const brokers = [...new Set([...this.options.brokers.flat(), ...this.#knownBrokers])];
    const errors: unknown[] = [];
    for (const broker of brokers.sort((a, b) => isOpen(b) - isOpen(a))) {
      try {
        return await this.send(broker, "control", api, ...args);
      } catch (error) {
        errors.push(error);
      }
    }
    throw errors[0];
  }

  /** Returns the error for a code, or undefined for 0 (NONE). */
  toBrokerError(code: number): BrokerError | undefined {
    if (code === 0) return undefined;
    const id = this.driver.protocolErrorsCodesById[code] ?? `error ${code}`;
    const message = this.driver.protocolErrors[id]?.message.replace(/\.$/, "");
    return new BrokerError(id, `the broker answered ${id}${message ? `: ${message}` : ""}`);
  }

  /** @throws BrokerError unless the code is 0. */
  checkError(code: number): void {
    const brokerError = this.toBrokerError(code);
    if (brokerError !== undefined) throw brokerError;
  }

  /** Closes every connection. In-flight requests fail. */
  close(): void {
    this.#isClosed = true;
    for (const { connection } of this.#connections.values()) disconnect(connection);
    this.#connections.clear();
  }

  #connect(broker: string, purpose: ConnectionPurpose): { connection: Connection; ready: Promise<void> } {
    const colon = broker.lastIndexOf(":");
    const host = broker.slice(0, colon).replace(/^\[(.*)\]$/, "$1");
    const connection = new this.driver.Connection("sidejoin", {
      tls: this.tls,
      tlsServerName: isIP(host) === 0,
      sasl: this.options.sasl,
      requestTimeout: REQUEST_TIMEOUT_MS[purpose],
    });
    // The failed request gets the error. An "error" event without a listener would crash the process.
    connection.on("error", () => {});
    // Brokers close connections that are idle.
    connection.on("close", () => {
      const name = `${purpose} ${broker}`;
      if (this.#connections.get(name)?.connection === connection) this.#connections.delete(name);
      // Only `close` stops the connection's SASL re-authentication timer.
      connection.close(() => {});
    });
    return { connection, ready: (async () => connection.connect(host, Number(broker.slice(colon + 1))))() };
  }

  #translateError(broker: string, error: unknown): Error {
    const causes: unknown[] = [];
    for (let cause = error; cause !== undefined; cause = (cause as Error).cause) causes.push(cause);
    const all = causes.map(getMessage).join();
    const { sasl } = this.options;
    let problem = `failed: ${getMessage(causes.at(-1)).replace(/\.$/, "")}`;
    if (/SASL mechanism/.test(all))
      problem = `does not take ${sasl?.mechanism}. Check sasl.mechanism, and that this port is one for SASL`;
    else if (/SASL/.test(all)) problem = "refused the login. Check sasl.username and sasl.password";
    else if (/Connection closed/.test(all)) problem = "closed the connection. If it is up, check tls and sasl";
    return redactError(new Error(`the broker ${broker} ${problem}`), sasl ? [sasl.password] : []);
  }
}

export function formatBrokerAddress({ host, port }: { readonly host: string; readonly port: number }): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}

function disconnect(connection: Connection): void {
  connection.close(() => {});
  connection.socket?.destroy();
}
