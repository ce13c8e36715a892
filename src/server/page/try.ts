// The "Try an event" form.
import type { PipelineView, SidecarStatus } from "../status.js";
import { byId, callApi, element } from "./dom.js";

const choice = byId<HTMLSelectElement>("try-pipeline");
const eventBox = byId<HTMLTextAreaElement>("try-event");
let offered: SidecarStatus["server"]["pipelines"] = {};
/** The template that was last put in the text box. Anything else there is the user's own. */
let suggested = "";
let latestTry = new AbortController();

/** Offers the pipelines that take requests, which a join does not. */
export function offerPipelines(pipelines: typeof offered): void {
  const names = Object.keys(pipelines).filter((name) => pipelines[name]!.join === undefined);
  offered = pipelines;
  byId("try").hidden = names.length === 0;
  if (JSON.stringify(names) === JSON.stringify(Array.from(choice.options, ({ value }) => value))) return;
  const chosen = choice.value;
  choice.replaceChildren(...names.map((name) => new Option(name, name, false, name === chosen)));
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

/** Fills the text box with a template event that has the first step's keys, unless the user has edited it. */
function suggestEvent(): void {
  if (eventBox.value !== suggested && eventBox.value.trim() !== "") return;
  const [first] = (offered[choice.value] as PipelineView | undefined)?.steps ?? [];
  const keys = first?.by?.filter((path) => !/[.[]/.test(path)) ?? [];
  suggested = JSON.stringify(Object.fromEntries(keys.map((key) => [key, ""])));
  eventBox.value = suggested;
}

async function tryEvent(): Promise<void> {
  const [status, result] = [byId("try-status"), byId("try-result")];
  const beganMs = performance.now();
  // A slow answer to an earlier try must not replace this one's.
  latestTry.abort();
  latestTry = new AbortController();
  const { signal } = latestTry;
  status.textContent = "Waiting…";
  try {
    const response = await callApi(`v1/pipelines/${encodeURIComponent(choice.value)}/enrich`, {
      body: eventBox.value,
      signal,
    });
    const text = await response.text();
    status.textContent = `${response.status} in ${Math.round(performance.now() - beganMs)} ms`;
    result.className = response.ok ? "" : "bad";
    result.replaceChildren(...(text === "" ? ["The event was filtered."] : prettyPrint(text, response.ok)));
  } catch (error) {
    if (signal.aborted) return;
    status.textContent = `No answer: ${error}`;
    result.replaceChildren();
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
