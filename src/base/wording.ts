// The phrases that messages share.

/** A user's text, quoted and cut to a length that fits a message. */
export function quote(text: string, most = 60): string {
  return JSON.stringify(text.length > most ? `${text.slice(0, most).toWellFormed()}…` : text);
}

/** A message, which may be a driver's, with a full stop so that another can follow. */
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

/** As `toLocaleString("en")`, whose first call spends 15 ms on loading locale data. */
export function groupDigits(amount: number): string {
  return String(Math.round(amount)).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** The fix for a name that is not among those known: the nearest, if one is near, or else all of them. */
export function suggest(name: string, known: readonly string[]): string {
  const distances = known.map((other) => distance(name.toLowerCase(), other.toLowerCase()));
  const least = Math.min(...distances);
  if (least <= Math.max(1, Math.floor(name.length / 3))) return `Did you mean "${known[distances.indexOf(least)]}"?`;
  return known.length === 0 ? "There are none." : `Use one of: ${known.join(", ")}.`;
}

/** Edits that turn one name into the other, a swap of neighbours being one. A name cut short counts as one too. */
function distance(a: string, b: string): number {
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
