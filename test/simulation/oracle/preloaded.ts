import { wasBad } from "../world/weather.js";
import { world } from "../world/world.js";

/** A scan is at most four requests, each with its own timeout, and may be tried three times. */
const REQUESTS_IN_A_LOAD = 15;
const LONGEST_RETRY_MS = 60_000;
/** From a scan's end until its rows serve. */
const SEALING_MS = 5;

/** What a preloaded table may say: only what a whole scan has held, and the latest at that. */
export class PreloadedWitness {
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
    return wasBad([this.store.weather, host.weather], fromMs - this.loadMs - LONGEST_RETRY_MS, toMs);
  }

  mayRefuse() {
    return false;
  }

  fresh({ host, key, fromMs, asOfMs }) {
    const { reloads } = this.store.dealingsWith(host);
    const scans = this.#acceptable(host);
    const latest = scans.findLast(({ endedMs }) => endedMs + SEALING_MS + this.#pausedMs(host) < fromMs);
    const reload = reloads.findLast(({ endedMs }) => endedMs < fromMs);
    return scans
      .filter(({ beganMs, endedMs }) => !(endedMs < latest?.endedMs) && !(beganMs < reload?.beganMs))
      .filter(({ endedMs }) => endedMs + this.#roundMs(host) > fromMs)
      .map(({ mark }) => this.store.rowsAt(key, mark.get(key), asOfMs));
  }

  /** They may be of an earlier process, by way of its snapshot. */
  stale({ host, key, fromMs, asOfMs }) {
    const scans = world.disk === undefined ? this.store.dealingsWith(host).scans : this.store.allScans;
    return scans
      .filter(({ endedMs }) => endedMs + this.#roundMs(host) + (this.options.staleIfError ?? Infinity) > fromMs)
      .map(({ mark }) => this.store.rowsAt(key, mark.get(key), asOfMs));
  }

  /** A host's scans, but for those that have surely lost too many rows. */
  #acceptable(host) {
    const { scans, forcedAtMs } = this.store.dealingsWith(host);
    let leastRows = Infinity;
    return scans.filter(({ rows, endedMs }, i) => {
      const isRefused =
        i > 0 && (leastRows - rows) / leastRows > this.options.reload.maxShrink && !(forcedAtMs < endedMs);
      if (!isRefused) leastRows = Math.min(leastRows, rows);
      return !isRefused;
    });
  }

  /** From the end of one load to that of the next. */
  #roundMs(host) {
    return this.options.reload.every + this.loadMs + this.#pausedMs(host) + this.#pausedMs(world.disk, "slow");
  }

  #pausedMs(thing, kind = "frozen") {
    const spells = thing?.weather?.spells.filter((spell) => spell.kind === kind) ?? [];
    return spells.reduce((sum, { fromMs, toMs }) => sum + toMs - fromMs + 1000, 0);
  }
}
