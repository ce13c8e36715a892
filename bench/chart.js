// Draws charts as SVG. A charting library would need a DOM, just for a few rectangles.

const WIDTH = 860;
const MARGIN = 20;
const ROW = 26;
const STYLE = `text { font: 13px system-ui, sans-serif; fill: #1f2328 } .title { font-size: 15px; font-weight: 600 }
.faint { fill: #59636e } .paper { fill: #fff } .own { fill: #0969da } .peer { fill: #8c959f }
@media (prefers-color-scheme: dark) { text { fill: #e6edf3 } .faint { fill: #9198a1 } .paper { fill: #0d1117 } .own { fill: #4493f8 } .peer { fill: #656c76 } }`;

const LINE_STYLE = `<style>polyline.own, polyline.peer { fill: none; stroke: #2f81f7; stroke-width: 1.5 } polyline.peer { stroke: #8c959f }
.rule { stroke: #8c959f; opacity: 0.4 } .mark { fill: #d29922; opacity: 0.18 }</style>`;

/** Draws a row for each name, across two panels of `{ heading, bars }`. A bar is `{ value, label }`. */
export function barChart({ title, footnote, names, panels }) {
  const left = MARGIN + 10 + Math.max(...names.map((name) => name.length)) * 7;
  const widths = [0.64, 0.36].map((share) => (WIDTH - left) * share);
  const yOf = (row) => 84 + row * ROW;
  const hasPeers = names.some((name) => name.startsWith("sidejoin"));
  const panelOf = ({ heading, bars }, at) => {
    const x = left + (at === 0 ? 0 : widths[0]);
    const scale = (widths[at] - 85) / Math.max(1, ...bars.map(({ value }) => value));
    const barOf = ({ value, label }, row) => {
      const kind = hasPeers && !names[row].startsWith("sidejoin") ? "peer" : "own";
      const box = `x="${Math.round(x)}" y="${yOf(row) - 13}" width="${Math.round(value * scale)}" height="17" rx="2"`;
      return `<rect class="${kind}" ${box}/>${text(x + value * scale + 6, yOf(row), label)}`;
    };
    return [text(x, 58, heading, "faint"), ...bars.map(barOf)];
  };
  const parts = [...names.map((name, row) => text(MARGIN, yOf(row), name)), ...panels.flatMap(panelOf)];
  return frame({ title, footnote, height: yOf(names.length) + 24 }, parts);
}

/**
 * Draws stacked panels over a time axis in minutes. A panel is `{ heading, lines }`, with up to two lines, and a line
 * is `{ name, values }`, evenly spaced. `marks` are spans `[from, to]` to shade, in minutes.
 */
export function lineChart({ title, footnote, minutes, marks, panels }) {
  const [left, right, height, gap] = [70, WIDTH - 110, 100, 44];
  const xOf = (minute) => Math.round(left + ((right - left) * minute) / minutes);
  const bottomOf = (at) => 72 + height + at * (height + gap);
  const panelOf = ({ heading, lines }, at) => {
    const max = Math.max(...lines.flatMap(({ values }) => values));
    const step = 10 ** Math.floor(Math.log10(max));
    const top = Math.ceil(max / step) * step;
    const yOf = (value) => Math.round(bottomOf(at) - (height * value) / top);
    const lineOf = ({ name, values }, i) => {
      const points = values.map((value, n) => `${xOf((minutes * (n + 1)) / values.length)},${yOf(value)}`);
      return `<polyline class="${i === 0 ? "own" : "peer"}" points="${points.join(" ")}"/>${text(right + 8, yOf(top * (0.75 - i * 0.5)), name, i === 0 ? "own" : "faint")}`;
    };
    return [
      text(left, yOf(top) - 10, heading, "faint"),
      ...marks.map(
        ([from, to]) =>
          `<rect class="mark" x="${xOf(from)}" y="${yOf(top)}" width="${xOf(to) - xOf(from)}" height="${height}"/>`,
      ),
      ...[0, top].map(
        (value) =>
          `<path class="rule" d="M${left} ${yOf(value)}H${right}"/>${text(MARGIN, yOf(value) + 4, value.toLocaleString("en"), "faint")}`,
      ),
      ...lines.map(lineOf),
    ];
  };
  const axisY = bottomOf(panels.length - 1) + 20;
  const ticks = [0, 0.25, 0.5, 0.75, 1].map((share) =>
    text(xOf(minutes * share) - 4, axisY, `${minutes * share}${share === 1 ? " minutes" : ""}`, "faint"),
  );
  return frame({ title, footnote, height: axisY + 44 }, [LINE_STYLE, ...panels.flatMap(panelOf), ...ticks]);
}

function frame({ title, footnote, height }, parts) {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" role="img">`,
    `<title>${escaped(title)}</title>`,
    `<style>${STYLE}</style>`,
    `<rect class="paper" width="${WIDTH}" height="${height}" rx="6"/>`,
    text(MARGIN, 30, title, "title"),
    ...parts,
    text(MARGIN, height - 16, footnote, "faint"),
    "</svg>\n",
  ].join("\n");
}

function text(x, y, words, kind) {
  return `<text x="${Math.round(x)}" y="${Math.round(y)}"${kind ? ` class="${kind}"` : ""}>${escaped(words)}</text>`;
}

function escaped(words) {
  return String(words).replaceAll("&", "&amp;").replaceAll("<", "&lt;");
}
