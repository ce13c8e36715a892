// Figures as the page shows them. One that is not known is a dash.

const NONE = "–";

export function formatCount(count: number | undefined): string {
  return count === undefined ? NONE : Math.round(count).toLocaleString("en");
}

/** Rounded down, so that only a share without a miss shows 100%. */
export function formatShare(share: number | undefined): string {
  return share === undefined ? NONE : `${Math.floor(share * 1000) / 10}%`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log2(bytes || 1) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${["B", "KB", "MB", "GB"][power]}`;
}

export function formatSeconds(seconds: number | undefined): string {
  if (seconds === undefined) return NONE;
  return seconds < 1 ? `${Number((seconds * 1000).toPrecision(2))} ms` : `${seconds.toFixed(1)} s`;
}

/** From one time in ISO 8601 to another. */
export function formatAge(from: string | undefined, to: string): string {
  if (from === undefined) return NONE;
  const seconds = Math.max(0, Date.parse(to) - Date.parse(from)) / 1000;
  const units = [
    [86_400, "d"],
    [3600, "h"],
    [60, "min"],
  ] as const;
  const [length, unit] = units.find(([size]) => seconds >= size * 2) ?? [1, "s"];
  return `${Math.floor(seconds / length)} ${unit}`;
}

export function computeShare(part: number, whole: number): number | undefined {
  return whole > 0 ? part / whole : undefined;
}
