import { hadFault } from "../world/fault-schedule.js";
import { world } from "../world/world.js";

/** A scan is at most four requests, each with its own timeout, and has up to three attempts. */
const REQUESTS_IN_A_LOAD = 15;
const LONGEST_RETRY_MS = 60_000;
/** The time from the end of a scan until its rows are served. */
const SWAP_MS = 5;

/** The allowed answers of a preloaded table: only the rows of a complete scan, and of the latest one. */
export class PreloadedModel {
  constructor(
    private readonly store,
    private readonly options,
  ) {
    this.loadMs = REQUESTS_IN_A_LOAD * options.requests.timeout;
  }

  /** A scan that lost too many rows is refused for as long as they stay lost. */
  mayBeDown({ host, fromMs, toMs }) {
    const mayShrink = this.options.reload.maxShrink < 1;
    const rows = this.store.allScans.map((scan) => scan.rows);
    if (mayShrink && Math.min(...rows) < Math.max(...rows) * (1 - this.options.reload.maxShrink)) return true;
    return hadFault([this.store.faults, host.faults], fromMs - this.loadMs - LONGEST_RETRY_MS, toMs);
  }

  mayRefuse() {
    return false;
  }

  fresh({ host, key, fromMs, asOfMs }) {
    const { reloads } = this.store.historyWith(host);
    const scans = this.#acceptable(host);
    const latest = scans.findLast(({ endedMs }) => endedMs + SWAP_MS + this.#pausedMs(host) < fromMs);
    const reload = reloads.findLast(({ endedMs }) => endedMs < fromMs);
    return scans
      .filter(({ beganMs, endedMs }) => !(endedMs < latest?.endedMs) && !(beganMs < reload?.beganMs))
      .filter(({ endedMs }) => endedMs + this.#roundMs(host) > fromMs)
      .map(({ snapshot }) => this.store.rowsAt(key, snapshot.get(key), asOfMs));
  }

  /** Stale rows may come from an earlier process, through its snapshot. */
  stale({ host, key, fromMs, asOfMs }) {
    const scans = world.disk === undefined ? this.store.historyWith(host).scans : this.store.allScans;
    return scans
      .filter(({ endedMs }) => endedMs + this.#roundMs(host) + (this.options.staleIfError ?? Infinity) > fromMs)
      .map(({ snapshot }) => this.store.rowsAt(key, snapshot.get(key), asOfMs));
  }

  /** Returns a host's scans, except those that have certainly lost too many rows. */
  #acceptable(host) {
    const { scans, forcedAtMs } = this.store.historyWith(host);
    let minRows = Infinity;
    return scans.filter(({ rows, endedMs }, i) => {
      const isRefused = i > 0 && (minRows - rows) / minRows > this.options.reload.maxShrink && !(forcedAtMs < endedMs);
      if (!isRefused) minRows = Math.min(minRows, rows);
      return !isRefused;
    });
  }

  /** Returns the longest time from the end of one load to the end of the next. */
  #roundMs(host) {
    return this.options.reload.every + this.loadMs + this.#pausedMs(host) + this.#pausedMs(world.disk, "slow");
  }

  #pausedMs(component, kind = "frozen") {
    const pauses = component?.faults?.all.filter((fault) => fault.kind === kind) ?? [];
    return pauses.reduce((sum, { fromMs, toMs }) => sum + toMs - fromMs + 1000, 0);
  }
}
