import { sleep } from "../base/clock.js";
import { ConfigError } from "../base/errors.js";
import { OutageBackoff } from "../base/retry/outage-backoff.js";
import { asSentence } from "../base/wording.js";
import { BrokerError, type Cluster } from "./cluster.js";
import { GroupCoordinator, type Offsets } from "./offsets.js";
import type { StartPosition } from "./options.js";

/** What a member does with its partitions. */
export interface RebalanceListener {
  /** For each partition that it has, the offset before which all is done. */
  finished(): Offsets;
  /** From now on it has these partitions, in which the group stands here, and no others. */
  onAssigned(starts: Offsets): void;
  /** Until the next `onAssigned`, others may be given its partitions. */
  onRevoked(): void;
  onFailure(error: unknown): void;
}

const HEARTBEAT_MS = 500;
const REBALANCE_TIMEOUT_MS = 60_000;
const LEAVING_MS = 3000;
/** Kafka's tools, and its other clients, know this way of sharing partitions out. */
const PROTOCOL = { type: "consumer", name: "roundrobin" };
const REJOIN = /^(REBALANCE_IN_PROGRESS|ILLEGAL_GENERATION|UNKNOWN_MEMBER_ID|MEMBER_ID_REQUIRED)$/;
const HOPELESS = /^(INVALID_SESSION_TIMEOUT|INCONSISTENT_GROUP_PROTOCOL|INVALID_GROUP_ID|GROUP_AUTHORIZATION_FAILED)$/;

export class Membership {
  readonly backoff: OutageBackoff;
  readonly #coordinator: GroupCoordinator;
  readonly #leaving = new AbortController();
  #member = { id: "", generation: -1 };
  /** The topic's partitions when they were last shared out. Undefined while it must join. */
  #shared: number | undefined;
  #committed: Offsets = new Map();
  #heardAtMs = 0;
  /** Any more have been added since the start, and all their records are new. */
  readonly #firstPartitions: number;

  constructor(
    private readonly cluster: Cluster,
    group: string,
    private readonly options: { readonly from: StartPosition; readonly sessionTimeout: number },
    private readonly holder: RebalanceListener,
  ) {
    this.#firstPartitions = cluster.leaders.length;
    this.#coordinator = new GroupCoordinator(cluster, group);
    this.backoff = new OutageBackoff(`Group "${group}"`, cluster.runtime);
  }

  /** Until it leaves. It never rejects. */
  async run(): Promise<void> {
    const { clock } = this.cluster.runtime;
    const { signal } = this.#leaving;
    while (!signal.aborted) {
      try {
        await (this.#shared === undefined ? this.#join() : this.#heartbeat());
        this.#heardAtMs = clock.now();
        this.backoff.recover();
        await sleep(clock, HEARTBEAT_MS, signal);
      } catch (error) {
        if (!signal.aborted) await this.#overcome(error);
      }
    }
  }

  /** Commits what is finished, and has its partitions shared out at once. If it cannot, some records will come again. */
  async leave(): Promise<void> {
    const { cluster } = this;
    this.#leaving.abort();
    this.backoff.giveUp();
    const cancel = cluster.runtime.clock.after(LEAVING_MS, () => cluster.close());
    const { group } = this.#coordinator;
    await this.#commit().catch((error: Error) =>
      cluster.runtime.warn(
        `Group "${group}" has not taken the last offsets, so some records will come again: ${asSentence(error.message)}`,
      ),
    );
    const members = [{ memberId: this.#member.id }];
    if (this.#member.id !== "")
      await this.#coordinator.ask("group", cluster.driver.leaveGroupV4.api, group, members).catch(() => {});
    cancel();
  }

  async #overcome(error: unknown): Promise<void> {
    const id = error instanceof BrokerError ? error.id : "";
    if (HOPELESS.test(id)) {
      this.#leaving.abort();
      const problem = asSentence((error as BrokerError).message);
      return this.holder.onFailure(
        new ConfigError(`Cannot join group "${this.#coordinator.group}": ${problem} Check group and sessionTimeout.`),
      );
    }
    const isOut = this.cluster.runtime.clock.now() - this.#heardAtMs > this.options.sessionTimeout;
    if (REJOIN.test(id) || isOut) this.#mustJoin();
    if (id === "UNKNOWN_MEMBER_ID") this.#member = { id: "", generation: -1 };
    if (REJOIN.test(id)) return;
    this.#coordinator.forget();
    if (await this.backoff.wait(error)) await this.cluster.refresh().catch(() => {});
  }

  #mustJoin(): void {
    this.#shared = undefined;
    this.holder.onRevoked();
  }

  async #heartbeat(): Promise<void> {
    const { cluster } = this;
    const { id, generation } = this.#member;
    const { errorCode } = await this.#coordinator.ask(
      "group",
      cluster.driver.heartbeatV4.api,
      this.#coordinator.group,
      generation,
      id,
      null,
    );
    const brokerError = cluster.toBrokerError(errorCode);
    const mustJoin = brokerError?.id === "REBALANCE_IN_PROGRESS" || cluster.leaders.length !== this.#shared;
    if (mustJoin) {
      this.#mustJoin();
      // What is under way needs only a moment, and would otherwise be done again by the next holder.
      await sleep(cluster.runtime.clock, HEARTBEAT_MS / 5, this.#leaving.signal);
    } else if (brokerError !== undefined) throw brokerError;
    await this.#commit();
  }

  async #commit(): Promise<void> {
    const finished = this.holder.finished();
    await this.#coordinator.commit(
      new Map([...finished].filter(([partition, offset]) => this.#committed.get(partition) !== offset)),
      this.#member,
    );
    this.#committed = finished;
  }

  async #join(): Promise<void> {
    const { cluster } = this;
    const { driver } = cluster;
    const coordinator = this.#coordinator;
    const { group } = coordinator;
    const protocols = [{ name: PROTOCOL.name, metadata: this.#encode() }];
    const timeouts = [Math.ceil(this.options.sessionTimeout), REBALANCE_TIMEOUT_MS] as const;
    const joined = await coordinator.ask(
      "join",
      driver.joinGroupV7.api,
      group,
      ...timeouts,
      this.#member.id,
      null,
      PROTOCOL.type,
      protocols,
    );
    if (joined.memberId) this.#member = { id: joined.memberId, generation: joined.generationId };
    cluster.check(joined.errorCode);
    await cluster.refresh();
    const partitions = [...cluster.leaders.keys()];
    // Only the leader is told of the members.
    const members = joined.members.toSorted((a, b) => (a.memberId < b.memberId ? -1 : 1));
    const assignments = members.map(({ memberId }, i) => ({
      memberId,
      assignment: this.#encode(partitions.filter((partition) => partition % members.length === i)),
    }));
    const { id, generation } = this.#member;
    const synced = await coordinator.ask(
      "join",
      driver.syncGroupV5.api,
      group,
      generation,
      id,
      null,
      PROTOCOL.type,
      PROTOCOL.name,
      assignments,
    );
    cluster.check(synced.errorCode);
    const { starts, committed } = await coordinator.findStarts(this.#decode(synced.assignment), (partition) =>
      partition < this.#firstPartitions ? this.options.from : "earliest",
    );
    [this.#shared, this.#committed] = [partitions.length, committed];
    this.holder.onAssigned(starts);
    // So that a start `from: latest` is not made a second time, further on.
    await this.#commit();
  }

  /** A subscription to the topic or, with partitions, an assignment. */
  #encode(partitions?: readonly number[]): Buffer {
    const out = this.cluster.driver.Writer.create()
      .appendInt16(0)
      .appendInt32(1)
      .appendString(this.cluster.topic, false);
    for (const number of partitions ? [partitions.length, ...partitions] : []) out.appendInt32(number);
    return out.appendInt32(-1).buffer;
  }

  #decode(assignment: Buffer): number[] {
    const reader = this.cluster.driver.Reader.from(assignment);
    if (assignment.length === 0 || reader.skip(2).readInt32() === 0) return [];
    if (reader.readString(false) !== this.cluster.topic)
      throw new BrokerError("INCONSISTENT_GROUP_PROTOCOL", "its other members read another topic");
    return Array.from({ length: reader.readInt32() }, () => reader.readInt32());
  }
}
