import { element } from "./dom.js";

/** The number of points in a chart, at one a second. */
export const POINTS = 60;

export interface Chart {
  readonly title: string;
  readonly note: string;
  /** The CSS class that sets the chart's colour. */
  readonly tone: string;
  /** The values, oldest first. An undefined value leaves a gap in the line. */
  readonly values: readonly (number | undefined)[];
  readonly format: (value: number | undefined) => string;
  /** The top of the scale. The default is the highest value. */
  readonly top?: number;
}

export function renderChart({ title, note, tone, values, format, top: given }: Chart): HTMLElement {
  const top = given ?? Math.max(0, ...values.filter((value) => value !== undefined));
  const segments: [x: number, y: number][][] = [[]];
  for (const [i, value] of values.entries()) {
    if (value === undefined) segments.push([]);
    else segments.at(-1)!.push([POINTS - values.length + i, 1 - value / (top || 1)]);
  }
  const lines = segments.filter((points) => points.length > 0);
  const svg = createSvgElement("svg", {
    viewBox: `0 0 ${POINTS - 1} 1`,
    preserveAspectRatio: "none",
    "aria-hidden": "true",
  });
  svg.append(
    createSvgElement("path", {
      class: "area",
      d: lines.map((points) => `M${points[0]![0]},1L${points.join("L")}V1Z`).join(""),
    }),
    createSvgElement("path", { class: "line", d: lines.map((points) => `M${points[0]}L${points.join("L")}`).join("") }),
  );
  const latest = format(values.at(-1));
  const caption = [element("span", "title", title), element("b", "", latest), element("span", "quiet", note)];
  const axis = [element("span", "", "the last minute"), element("span", "", top > 0 && `scale 0 to ${format(top)}`)];
  return element("figure", tone, element("figcaption", "", ...caption), svg, element("div", "axis", ...axis));
}

function createSvgElement(tag: string, attributes: Record<string, string>): SVGElement {
  const created = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) created.setAttribute(name, value);
  return created;
}
