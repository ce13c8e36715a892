// The status page polls /v1/status once a second, and shows the last minute of responses.

import type { SidecarStatus } from "../status.js";
import { POINTS } from "./chart.js";
import { byId, callApi, element, updateChildren } from "./dom.js";
import { formatAge, formatBytes } from "./format.js";
import { listProblems, type Tone } from "./health.js";
import { renderPipelineCard } from "./pipelines.js";
import { renderTableRow } from "./tables.js";
import { offerPipelines, setUpTryForm } from "./try.js";

const POLL_INTERVAL_MS = 1000;
/** A server that takes longer than this over its status is shown as not answering. */
const POLL_TIMEOUT_MS = 3000;
let statuses: SidecarStatus[] = [];

async function refresh(): Promise<void> {
  const token = sessionStorage.getItem("token");
  const response = await callApi("v1/status", { signal: AbortSignal.timeout(POLL_TIMEOUT_MS) });
  // The answer may be to a token that the user has replaced since.
  if (token !== sessionStorage.getItem("token")) return;
  byId("sign-in").hidden = response.status !== 401;
  byId("sign-in-error").textContent = response.status === 401 && token !== null ? "That token is wrong." : "";
  byId("content").hidden = !response.ok;
  if (!response.ok) return showPhase(response.status === 401 ? "locked" : `HTTP ${response.status}`, "warn");
  const latest: SidecarStatus = await response.json();
  // A restart resets the counters, and a reload may reset those of steps, so statuses from before either are dropped.
  const isComparable = ({ server: old }: SidecarStatus): boolean =>
    old.startedAt === latest.server.startedAt &&
    old.reloads.applied === latest.server.reloads.applied &&
    old.phase !== "loading";
  statuses = [...statuses.filter(isComparable).slice(-POINTS), latest];
  render(latest);
}

function render(latest: SidecarStatus): void {
  const { server, pipelines, tables } = latest;
  const problems = listProblems(statuses);
  if (server.phase !== "ready") showPhase(server.phase, "warn", problems);
  else showPhase(problems.length === 0 ? "ready" : "degraded", problems[0]?.tone ?? "good", problems);
  byId("about").textContent =
    `${server.version} · up ${formatAge(server.startedAt, server.now)} · ${formatBytes(server.residentBytes)}`;
  const { lastError } = server.reloads;
  byId("reload-error").hidden = lastError === undefined;
  updateChildren(byId("reload-error"), [element("span", "", `An older config is serving. ${lastError ?? ""}`)]);
  const cards = Object.keys(pipelines).map((name) => renderPipelineCard(name, statuses));
  updateChildren(byId("pipelines"), cards);
  const rows = Object.keys(tables).map((name) => renderTableRow(name, latest));
  updateChildren(byId("tables"), rows);
  offerPipelines(server.pipelines);
}

function showPhase(text: string, tone: Tone, problems: ReturnType<typeof listProblems> = []): void {
  Object.assign(byId("phase"), { textContent: text, className: `badge ${tone}` });
  updateChildren(
    byId("problems"),
    problems.map((problem) => element("span", `badge ${problem.tone}`, problem.text)),
  );
  document.body.classList.remove("offline");
}

/** Dims the figures, and says how old they are. */
function showOffline(): void {
  showPhase("not answering", "bad");
  document.body.classList.add("offline");
  const last = statuses.at(-1)?.server.now;
  if (last !== undefined) byId("about").textContent = `The figures are from ${new Date(last).toLocaleTimeString()}.`;
}

async function poll(): Promise<void> {
  await refresh().catch(showOffline);
  setTimeout(poll, POLL_INTERVAL_MS);
}

/** A link cannot send the token, so the document is fetched with it and then shown. */
async function showOpenApi(): Promise<void> {
  location.assign(URL.createObjectURL(await (await callApi("openapi.json")).blob()));
}

byId("sign-in").addEventListener("submit", (submit) => {
  submit.preventDefault();
  // A token is always printable ASCII. Other characters are removed, since they could make the header invalid.
  sessionStorage.setItem("token", byId<HTMLInputElement>("token").value.replace(/[^!-~]/g, ""));
  byId<HTMLInputElement>("token").value = "";
  refresh().catch(showOffline);
});
byId("openapi").addEventListener("click", (click) => {
  const isLocked = !byId("sign-in").hidden;
  if (!isLocked && sessionStorage.getItem("token") === null) return;
  click.preventDefault();
  if (isLocked) byId("token").focus();
  else showOpenApi().catch(showOffline);
});
setUpTryForm();
void poll();
