import { sleep } from "../base/clock.js";
import { ConfigError } from "../base/errors.js";
import { OutageBackoff } from "../base/retry/outage-backoff.js";
import { asSentence } from "../base/wording.js";
import type { Offsets } from "../model/log-records.js";
import { BrokerError, type Cluster } from "./cluster.js";
import { GroupCoordinator } from "./offsets.js";
import type { StartPosition } from "./options.js";

/** The consumer's side of the group protocol. */
export interface RebalanceListener {
  /** Returns, for each assigned partition, the offset before which every record has been processed. */
  getProcessedOffsets(): Offsets;
  /** Called with the complete new assignment, and the offset at which to start in each partition. */
  onAssigned(starts: Offsets): void;
  /** Called when a rebalance starts. Until the next `onAssigned`, the partitions may go to other members. */
  onRebalanceStarted(): void;
  onFailure(error: unknown): void;
}

const HEARTBEAT_INTERVAL_MS = 500;
const REBALANCE_TIMEOUT_MS = 60_000;
const LEAVE_TIMEOUT_MS = 3000;
const PROTOCOL_TYPE = "consumer";
/** Kafka's tools and its other clients know this partition assignor. */
const ASSIGNOR = "roundrobin";
const REJOIN_ERRORS = /^(REBALANCE_IN_PROGRESS|ILLEGAL_GENERATION|UNKNOWN_MEMBER_ID|MEMBER_ID_REQUIRED)$/;
const FATAL_ERRORS =
  /^(INVALID_SESSION_TIMEOUT|INCONSISTENT_GROUP_PROTOCOL|INVALID_GROUP_ID|GROUP_AUTHORIZATION_FAILED)$/;

/** Takes part in a consumer group: joins, sends heartbeats, commits offsets and leaves. */
export class Membership {
  readonly backoff: OutageBackoff;
  readonly #coordinator: GroupCoordinator;
  readonly #leaving = new AbortController();
  #member = { id: "", generation: -1 };
  /** The topic's partition count at the last assignment. Undefined while the member needs to rejoin. */
  #partitionCount: number | undefined;
  #committed: Offsets = new Map();
  #lastHeartbeatMs = 0;
  /** Partitions beyond this count were added after the start, so all their records are new. */
  readonly #initialPartitionCount: number;

  constructor(
    private readonly cluster: Cluster,
    private readonly group: string,
    private readonly options: { readonly from: StartPosition; readonly sessionTimeout: number },
    private readonly listener: RebalanceListener,
  ) {
    this.#initialPartitionCount = cluster.leaders.length;
    this.#coordinator = new GroupCoordinator(cluster, group);
    this.backoff = new OutageBackoff(`Group "${group}"`, cluster.runtime);
  }

  /** Joins the group, and sends heartbeats until `leave` is called. Never rejects. */
  async run(): Promise<void> {
    const { clock } = this.cluster.runtime;
    const { signal } = this.#leaving;
    while (!signal.aborted) {
      try {
        await (this.#partitionCount === undefined ? this.#join() : this.#heartbeat());
        this.#lastHeartbeatMs = clock.now();
        this.backoff.recover();
        await sleep(clock, HEARTBEAT_INTERVAL_MS, signal);
      } catch (error) {
        if (!signal.aborted) await this.#handleError(error);
      }
    }
  }

  /** Commits and leaves, so that the group rebalances at once. If the commit fails, some records are redelivered. */
  async leave(): Promise<void> {
    const { cluster, group } = this;
    this.#leaving.abort();
    this.backoff.giveUp();
    const cancel = cluster.runtime.clock.after(LEAVE_TIMEOUT_MS, () => cluster.close());
    const warning = `Group "${group}" did not commit the last offsets, so some records will be redelivered`;
    await this.#commit().catch((error: Error) => cluster.runtime.warn(`${warning}: ${asSentence(error.message)}`));
    const members = [{ memberId: this.#member.id }];
    if (this.#member.id !== "")
      await this.#coordinator.send("group", cluster.driver.leaveGroupV4.api, group, members).catch(() => {});
    cancel();
  }

  async #handleError(error: unknown): Promise<void> {
    const id = error instanceof BrokerError ? error.id : "";
    if (FATAL_ERRORS.test(id)) {
      this.#leaving.abort();
      const problem = `Cannot join group "${this.group}": ${asSentence((error as BrokerError).message)}`;
      return this.listener.onFailure(new ConfigError(`${problem} Check group and sessionTimeout.`));
    }
    const isSessionExpired = this.cluster.runtime.clock.now() - this.#lastHeartbeatMs > this.options.sessionTimeout;
    if (REJOIN_ERRORS.test(id) || isSessionExpired) this.#requestRejoin();
    if (id === "UNKNOWN_MEMBER_ID") this.#member = { id: "", generation: -1 };
    if (REJOIN_ERRORS.test(id)) return;
    this.#coordinator.markUnknown();
    if (await this.backoff.wait(error)) await this.cluster.refreshMetadata().catch(() => {});
  }

  #requestRejoin(): void {
    this.#partitionCount = undefined;
    this.listener.onRebalanceStarted();
  }

  async #heartbeat(): Promise<void> {
    const { cluster, group } = this;
    const { heartbeatV4 } = cluster.driver;
    const { id, generation } = this.#member;
    const { errorCode } = await this.#coordinator.send("group", heartbeatV4.api, group, generation, id, null);
    const brokerError = cluster.toBrokerError(errorCode);
    const mustRejoin = brokerError?.id === "REBALANCE_IN_PROGRESS" || cluster.leaders.length !== this.#partitionCount;
    if (mustRejoin) {
      this.#requestRejoin();
      // In-flight records need only a moment to finish. Otherwise the partition's next owner would repeat them.
      await sleep(cluster.runtime.clock, HEARTBEAT_INTERVAL_MS / 5, this.#leaving.signal);
    } else if (brokerError !== undefined) throw brokerError;
    await this.#commit();
  }

  async #commit(): Promise<void> {
    const processed = this.listener.getProcessedOffsets();
    const changed = [...processed].filter(([partition, offset]) => this.#committed.get(partition) !== offset);
    await this.#coordinator.commit(new Map(changed), this.#member);
    this.#committed = processed;
  }

  async #join(): Promise<void> {
    const { cluster, group } = this;
    const coordinator = this.#coordinator;
    const protocols = [{ name: ASSIGNOR, metadata: this.#encodeMetadata() }];
    const timeouts = [Math.ceil(this.options.sessionTimeout), REBALANCE_TIMEOUT_MS] as const;
    const joinRequest = [group, ...timeouts, this.#member.id, null, PROTOCOL_TYPE, protocols] as const;
    const joined = await coordinator.send("join", cluster.driver.joinGroupV7.api, ...joinRequest);
    if (joined.memberId) this.#member = { id: joined.memberId, generation: joined.generationId };
    cluster.checkError(joined.errorCode);
    await cluster.refreshMetadata();
    const partitions = [...cluster.leaders.keys()];
    // Only the group leader receives the list of members.
    const members = joined.members.toSorted((a, b) => (a.memberId < b.memberId ? -1 : 1));
    const assignments = members.map(({ memberId }, i) => ({
      memberId,
      assignment: this.#encodeMetadata(partitions.filter((partition) => partition % members.length === i)),
    }));
    const { id, generation } = this.#member;
    const syncRequest = [group, generation, id, null, PROTOCOL_TYPE, ASSIGNOR, assignments] as const;
    const synced = await coordinator.send("join", cluster.driver.syncGroupV5.api, ...syncRequest);
    cluster.checkError(synced.errorCode);
    const resetTo = (partition: number) => (partition < this.#initialPartitionCount ? this.options.from : "earliest");
    const { starts, committed } = await coordinator.findStarts(this.#decodeAssignment(synced.assignment), resetTo);
    [this.#partitionCount, this.#committed] = [partitions.length, committed];
    this.listener.onAssigned(starts);
    // Commit at once, so that `from: latest` is not resolved again later, to a higher offset.
    await this.#commit();
  }

  /** Encodes a subscription to the topic or, with partitions, an assignment. */
  #encodeMetadata(partitions?: readonly number[]): Buffer {
    const { driver, topic } = this.cluster;
    const out = driver.Writer.create().appendInt16(0).appendInt32(1).appendString(topic, false);
    for (const number of partitions ? [partitions.length, ...partitions] : []) out.appendInt32(number);
    return out.appendInt32(-1).buffer;
  }

  #decodeAssignment(assignment: Buffer): number[] {
    const reader = this.cluster.driver.Reader.from(assignment);
    if (assignment.length === 0 || reader.skip(2).readInt32() === 0) return [];
    if (reader.readString(false) !== this.cluster.topic)
      throw new BrokerError("INCONSISTENT_GROUP_PROTOCOL", "its other members read another topic");
    return Array.from({ length: reader.readInt32() }, () => reader.readInt32());
  }
}
