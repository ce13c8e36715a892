// The "Try an event" form.
import type { PipelineView, SidecarStatus } from "../status.js";
import { byId, callApi, element } from "./dom.js";

const choice = byId<HTMLSelectElement>("try-pipeline");
const eventBox = byId<HTMLTextAreaElement>("try-event");
let offered: SidecarStatus["server"]["pipelines"] = {};

export function offerPipelines(pipelines: typeof offered): void {
  if (String(Object.keys(pipelines)) === String(Object.keys(offered)) && choice.length > 0) return;
  offered = pipelines;
  byId("try").hidden = Object.keys(pipelines).length === 0;
  choice.replaceChildren(...Object.keys(pipelines).map((name) => new Option(name, name)));
  suggestEvent();
}

export function setUpTryForm(): void {
  choice.addEventListener("change", suggestEvent);
  eventBox.addEventListener("keydown", ({ key, ctrlKey, metaKey }) => {
    if (key === "Enter" && (ctrlKey || metaKey)) void tryEvent();
  });
  byId("try").addEventListener("submit", (submit) => {
    submit.preventDefault();
    void tryEvent();
  });
}

/** Fills the text box with a template event that has the first step's keys. */
function suggestEvent(): void {
  const [first] = (offered[choice.value] as PipelineView | undefined)?.steps ?? [];
  const keys = first?.by?.filter((path) => !/[.[]/.test(path)) ?? [];
  eventBox.value = JSON.stringify(Object.fromEntries(keys.map((key) => [key, ""])));
}

async function tryEvent(): Promise<void> {
  const [status, result] = [byId("try-status"), byId("try-result")];
  const beganMs = performance.now();
  try {
    const response = await callApi(`v1/pipelines/${encodeURIComponent(choice.value)}/enrich`, eventBox.value);
    const text = await response.text();
    status.textContent = `${response.status} in ${Math.round(performance.now() - beganMs)} ms`;
    result.className = response.ok ? "" : "bad";
    result.replaceChildren(...(text === "" ? ["The event was filtered."] : prettyPrint(text, response.ok)));
  } catch (error) {
    status.textContent = `No answer: ${error}`;
  }
}

/** Indents JSON token by token, since parsing it would round large numbers. */
function prettyPrint(json: string, hasColours: boolean): (Node | string)[] {
  const tokens = json.match(/"(?:[^"\\]|\\.)*"|\{\s*\}|\[\s*\]|[{}[\],:]|[^\s{}[\],:"]+/g) ?? [];
  let depth = 0;
  const lineAt = (level: number): string => `\n${"  ".repeat(level)}`;
  return tokens.map((token, i) => {
    if (token === "{" || token === "[") return token + lineAt(++depth);
    if (token === "}" || token === "]") return lineAt(--depth) + token;
    if (token === "," || token === ":") return token + (token === "," ? lineAt(depth) : " ");
    if (!hasColours || tokens[i + 1] === ":") return token;
    return element("span", token.startsWith('"') ? "good" : "accent", token);
  });
}
