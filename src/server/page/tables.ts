import type { TableStats } from "../../model/table.js";
import type { SidecarStatus } from "../status.js";
import { element } from "./dom.js";
import { computeShare, formatAge, formatBytes, formatCount, formatShare } from "./format.js";

export function renderTableRow(name: string, { tables, server }: SidecarStatus): HTMLElement {
  const stats = tables[name]!;
  const { source, fallback } = server.tables[name]!;
  const [state, tone] = classifyState(stats);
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
  return element(
    "tr",
    "",
    element("td", "", element("b", "", name), element("small", "", notes.filter(Boolean).join(" · "))),
    element("td", "", stats.mode),
    element("td", "", element("span", `badge ${tone}`, state)),
    ...figures.map((figure) => element("td", "number", figure)),
    element("td", tone === "good" ? "quiet" : tone, ...(error || ["none"])),
  );
}

function classifyState({
  mode,
  breaker,
  stale,
  loadedAt,
  failedLoads,
  feed,
}: TableStats): [state: string, tone: string] {
  if (breaker === "open") return ["down", "bad"];
  if (stale) return ["stale", "warn"];
  if (feed === "down") return mode === "lookup" ? ["uncached", "warn"] : ["down", "bad"];
  if (feed === "live" || feed === "ended" || mode === "lookup" || loadedAt !== undefined) return ["ok", "good"];
  return failedLoads > 0 ? ["down", "bad"] : ["loading", "quiet"];
}
