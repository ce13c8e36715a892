// The start and end offsets of a topic's partitions, and a consumer group's committed offsets.

import type { API } from "@platformatic/kafka";
import type { Offsets } from "../model/log-records.js";
import { type Cluster, type ConnectionPurpose, formatBrokerAddress } from "./cluster.js";
import type { StartPosition } from "./options.js";

/** Isolation levels. With `committed`, a partition ends at its first open transaction. */
export const IsolationLevel = { uncommitted: 0, committed: 1 } as const;

const SPECIAL_TIMESTAMPS = { earliest: -2, latest: -1 };
const NONE = -1;

/** Returns each partition's first offset at or after a time, or its end offset if it has no such record. */
export async function listOffsets(
  cluster: Cluster,
  partitions: readonly number[],
  when: StartPosition,
  { isolation }: { readonly isolation: number } = { isolation: IsolationLevel.committed },
): Promise<Offsets> {
  const { driver } = cluster;
  // The end offsets are requested first, so that a record which arrives between the two requests is not skipped.
  const offsets = new Map(typeof when === "number" ? await listOffsets(cluster, partitions, "latest") : []);
  const timestamp = BigInt(typeof when === "number" ? when : SPECIAL_TIMESTAMPS[when]);
  for (const [leader, led] of cluster.groupByLeader(partitions.map((partition) => ({ partition })))) {
    const query = led.map(({ partition }) => ({ partitionIndex: partition, currentLeaderEpoch: NONE, timestamp }));
    const request = [{ name: cluster.topic, partitions: query }];
    const { topics } = await cluster.send(leader, "control", driver.listOffsetsV7.api, NONE, isolation, request);
    for (const { partitionIndex, errorCode, offset } of topics[0]!.partitions) {
      cluster.checkError(errorCode);
      if (offset >= 0) offsets.set(partitionIndex, Number(offset));
    }
  }
  return offsets;
}

/** Sends requests to the broker that coordinates a consumer group, and finds that broker when necessary. */
export class GroupCoordinator {
  #address: string | undefined;

  constructor(
    private readonly cluster: Cluster,
    readonly group: string,
  ) {}

  async send<Args extends unknown[], Result>(
    purpose: ConnectionPurpose,
    api: API<Args, Result>,
    ...args: NoInfer<Args>
  ): Promise<Result> {
    const { cluster } = this;
    if (this.#address === undefined) {
      const [found] = (await cluster.sendToAny(cluster.driver.findCoordinatorV4.api, 0, [this.group])).coordinators;
      cluster.checkError(found!.errorCode);
      this.#address = formatBrokerAddress(found!);
    }
    return cluster.send(this.#address, purpose, api, ...args);
  }

  /** Forgets the coordinator. Call this after any failure, since another broker may have taken over. */
  markUnknown(): void {
    this.#address = undefined;
  }

  /** Returns the committed offsets. Partitions without one are left out. */
  async fetchCommitted(partitionIndexes: number[]): Promise<Offsets> {
    const { cluster } = this;
    if (partitionIndexes.length === 0) return new Map();
    const query = { groupId: this.group, memberEpoch: NONE, topics: [{ name: cluster.topic, partitionIndexes }] };
    const [group] = (await this.send("group", cluster.driver.offsetFetchV8.api, [query], true)).groups;
    cluster.checkError(group!.errorCode);
    const partitions = group!.topics.flatMap((topic) => topic.partitions);
    for (const { errorCode } of partitions) cluster.checkError(errorCode);
    const known = partitions.filter(({ committedOffset }) => committedOffset >= 0);
    return new Map(known.map(({ partitionIndex, committedOffset }) => [partitionIndex, Number(committedOffset)]));
  }

  /** Commits offsets. Without a member id and a generation, the commit comes from outside the group. */
  async commit(offsets: Offsets, { id, generation } = { id: "", generation: NONE }): Promise<void> {
    const { cluster, group } = this;
    if (offsets.size === 0) return;
    const partitions = Array.from(offsets, ([partitionIndex, offset]) => ({
      partitionIndex,
      committedOffset: BigInt(offset),
      committedLeaderEpoch: NONE,
    }));
    const topics = [{ name: cluster.topic, partitions }];
    const response = await this.send("group", cluster.driver.offsetCommitV8.api, group, generation, id, null, topics);
    for (const { errorCode } of response.topics.flatMap((topic) => topic.partitions)) cluster.checkError(errorCode);
  }

  /** Returns where to start in each partition: at its committed offset or, without one, at its reset position. */
  async findStarts(
    partitions: number[],
    getResetPosition: (partition: number) => StartPosition,
  ): Promise<{ starts: Offsets; committed: Offsets }> {
    const committed = await this.fetchCommitted(partitions);
    const starts = new Map(committed);
    const uncommitted = partitions.filter((partition) => !committed.has(partition));
    for (const from of new Set(uncommitted.map(getResetPosition))) {
      const alike = uncommitted.filter((partition) => getResetPosition(partition) === from);
      for (const [partition, offset] of await listOffsets(this.cluster, alike, from)) starts.set(partition, offset);
    }
    return { starts, committed };
  }
}
