// Formats numbers for the status page. An unknown value is shown as a dash.

const NONE = "–";
const UNIT_SECONDS = { d: 86_400, h: 3600, min: 60 };

export function formatCount(count: number | undefined): string {
  return count === undefined ? NONE : Math.round(count).toLocaleString("en");
}

/** Formats a percentage, rounded down so that 100% means no misses at all. */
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

/** Formats the time between two ISO 8601 timestamps. */
export function formatAge(from: string | undefined, to: string): string {
  if (from === undefined) return NONE;
  const seconds = Math.max(0, Date.parse(to) - Date.parse(from)) / 1000;
  const [unit, length] = Object.entries(UNIT_SECONDS).find(([, size]) => seconds >= size * 2) ?? ["s", 1];
  return `${Math.floor(seconds / length)} ${unit}`;
}

export function computeShare(part: number, whole: number): number | undefined {
  return whole > 0 ? part / whole : undefined;
}
