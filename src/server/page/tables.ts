import type { SidecarStatus } from "../status.js";
import { element } from "./dom.js";
import { computeShare, formatAge, formatBytes, formatCount, formatShare } from "./format.js";
import { STATE_TONES } from "./health.js";

export function renderTableRow(name: string, { tables, server }: SidecarStatus): HTMLElement {
  const stats = tables[name]!;
  const { source, fallback } = server.tables[name]!;
  const tone = STATE_TONES[stats.state];
  const notes = [
    source,
    stats.partition,
    stats.watermark && `watermark ${stats.watermark}`,
    stats.waiting && `${formatCount(stats.waiting)} waiting`,
    fallback && `falls back on ${fallback}`,
  ];
  const figures = [
    formatCount(stats.rows),
    formatBytes(stats.bytes),
    formatAge(stats.loadedAt, server.now),
    formatShare(computeShare(stats.cacheHits, stats.cacheHits + stats.cacheMisses)),
  ];
  const error = stats.lastError && [
    stats.lastError.replace(`Table "${name}": `, ""),
    element("small", "", `${formatAge(stats.lastErrorAt, server.now)} ago`),
  ];
  const skipped = stats.skippedRows > 0 && element("small", "warn", `${formatCount(stats.skippedRows)} skipped`);
  return element(
    "tr",
    "",
    element("td", "", element("b", "", name), element("small", "", notes.filter(Boolean).join(" · "))),
    element("td", "state", element("span", `badge ${tone}`, stats.state), skipped),
    element("td", "", stats.mode),
    ...figures.map((figure) => element("td", "number", figure)),
    element("td", tone === "good" ? "quiet" : tone, ...(error || ["none"])),
  );
}
