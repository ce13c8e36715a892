// The status page polls /v1/status once a second, and shows the last minute of responses.
import type { SidecarStatus } from "../status.js";
import { POINTS } from "./chart.js";
import { byId, callApi, updateChildren } from "./dom.js";
import { formatAge, formatBytes } from "./format.js";
import { renderPipelineCard } from "./pipelines.js";
import { renderTableRow } from "./tables.js";
import { offerPipelines, setUpTryForm } from "./try.js";

const POLL_INTERVAL_MS = 1000;
let statuses: SidecarStatus[] = [];

async function refresh(): Promise<void> {
  const response = await callApi("v1/status");
  byId("sign-in").hidden = response.status !== 401;
  byId("content").hidden = !response.ok;
  if (!response.ok) return showPhase(response.status === 401 ? "locked" : `HTTP ${response.status}`, "warn");
  const latest: SidecarStatus = await response.json();
  const { server, pipelines, tables } = latest;
  // A restart resets the counters, so statuses from before it are dropped.
  const isComparable = ({ server: old }: SidecarStatus): boolean =>
    old.startedAt === server.startedAt && old.phase !== "loading";
  statuses = [...statuses.filter(isComparable).slice(-POINTS), latest];
  showPhase(server.phase, server.phase === "ready" ? "good" : "warn");
  byId("about").textContent =
    `${server.version} · up ${formatAge(server.startedAt, server.now)} · ${formatBytes(server.residentBytes)}`;
  const cards = Object.keys(pipelines).map((name) => renderPipelineCard(name, statuses));
  updateChildren(byId("pipelines"), cards);
  const rows = Object.keys(tables).map((name) => renderTableRow(name, latest));
  updateChildren(byId("tables"), rows);
  offerPipelines(server.pipelines);
}

function showPhase(text: string, tone: string): void {
  Object.assign(byId("phase"), { textContent: text, className: `badge ${tone}` });
  document.body.classList.toggle("offline", tone === "bad");
}

async function poll(): Promise<void> {
  await refresh().catch(() => showPhase("not answering", "bad"));
  setTimeout(poll, POLL_INTERVAL_MS);
}

byId("sign-in").addEventListener("submit", (submit) => {
  submit.preventDefault();
  // A token is always printable ASCII. Other characters are removed, since they could make the header invalid.
  sessionStorage.setItem("token", byId<HTMLInputElement>("token").value.replace(/[^!-~]/g, ""));
  byId<HTMLInputElement>("token").value = "";
  void refresh();
});
setUpTryForm();
void poll();
