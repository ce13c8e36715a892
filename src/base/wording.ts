// The phrases that messages share.

/** Quotes a user's text, and truncates it to a length that fits a message. */
export function quote(text: string, maxLength = 60): string {
  return JSON.stringify(text.length > maxLength ? `${text.slice(0, maxLength).toWellFormed()}…` : text);
}

/** Adds a full stop to a message that lacks one, such as a driver's, so that another sentence can follow. */
export function asSentence(message: string): string {
  return /[.?!]$/.test(message) ? message : `${message}.`;
}

/** `count(1200, "row")` is "1,200 rows". */
export function count(amount: number, noun: string): string {
  return `${groupDigits(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}

/** `{ found: 1200, missing: 0 }` is "1,200 found". */
export function formatCounts(counts: Readonly<Record<string, number>>): string {
  return Object.entries(counts)
    .flatMap(([what, amount]) => (amount === 0 ? [] : `${groupDigits(amount)} ${what}`))
    .join(", ");
}

/** Adds thousands separators. `toLocaleString("en")` would spend 15 ms on loading locale data on its first call. */
export function groupDigits(amount: number): string {
  return String(Math.round(amount)).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** Returns a hint for an unknown name: the closest known name if one is close, or else the list of all. */
export function suggest(name: string, known: readonly string[]): string {
  const distances = known.map((other) => editDistance(name.toLowerCase(), other.toLowerCase()));
  const minDistance = Math.min(...distances);
  if (minDistance <= Math.max(1, Math.floor(name.length / 3)))
    return `Did you mean "${known[distances.indexOf(minDistance)]}"?`;
  return known.length === 0 ? "There are none." : `Use one of: ${known.join(", ")}.`;
}

/** Returns the edit distance of two names. Swapping two neighbours counts as one edit, and so does truncation. */
function editDistance(a: string, b: string): number {
  if (a !== b && Math.min(a.length, b.length) >= 4 && (a.startsWith(b) || b.startsWith(a))) return 1;
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const above = rows[i - 1]!;
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swap =
        i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? rows[i - 2]![j - 2]! + 1 : Infinity;
      row.push(Math.min(above[j]! + 1, row[j - 1]! + 1, above[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1), swap));
    }
    rows.push(row);
  }
  return rows[a.length]![b.length]!;
}
