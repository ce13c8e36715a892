import { element } from "./dom.js";

/** The points of a chart, one a second. */
export const POINTS = 60;

export interface Chart {
  readonly title: string;
  readonly note: string;
  /** The class that gives its colour. */
  readonly tone: string;
  /** Oldest first. Where there was nothing to measure, the line has a gap. */
  readonly values: readonly (number | undefined)[];
  readonly format: (value: number | undefined) => string;
  /** By default the highest value. */
  readonly top?: number;
}

export function renderChart({ title, note, tone, values, format, top: given }: Chart): HTMLElement {
  const top = given ?? Math.max(0, ...values.filter((value) => value !== undefined));
  const stretches: [x: number, y: number][][] = [[]];
  for (const [i, value] of values.entries()) {
    if (value === undefined) stretches.push([]);
    else stretches.at(-1)!.push([POINTS - values.length + i, 1 - value / (top || 1)]);
  }
  const lines = stretches.filter((points) => points.length > 0);
  const svg = shape("svg", { viewBox: `0 0 ${POINTS - 1} 1`, preserveAspectRatio: "none", "aria-hidden": "true" });
  svg.append(
    shape("path", { class: "area", d: lines.map((points) => `M${points[0]![0]},1L${points.join("L")}V1Z`).join("") }),
    shape("path", { class: "line", d: lines.map((points) => `M${points[0]}L${points.join("L")}`).join("") }),
  );
  const caption = [
    element("span", "title", title),
    element("b", "", format(values.at(-1))),
    element("span", "quiet", note),
  ];
  const axis = [element("span", "", "the last minute"), element("span", "", top > 0 && `scale 0 to ${format(top)}`)];
  return element("figure", tone, element("figcaption", "", ...caption), svg, element("div", "axis", ...axis));
}

function shape(tag: string, attributes: Record<string, string>): SVGElement {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}
