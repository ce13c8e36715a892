// The values that configs have read from files. The list is the whole process's on purpose: a secret can be in any
// option, and so in the message of any part, and every message of sidejoin's passes through `redactSecrets`.

/** A shorter value would match by chance, and garble other messages. */
const MIN_LENGTH = 4;
const MIN_EXCERPT_LENGTH = 8;

const secrets = new Set<string>();

/** Adds a secret, and the forms that it takes in a URL and in quotes. */
export function registerSecret(secret: string): void {
  if (secret.length < MIN_LENGTH) return;
  for (const form of [secret, encodeURIComponent(secret.toWellFormed()), JSON.stringify(secret).slice(1, -1)])
    secrets.add(form);
}

export function redactSecrets(message: string): string {
  return secrets.size === 0 ? message : maskSecrets(message, [...secrets]);
}

/** Replaces each secret in a message. An excerpt that ends in `…` may hold only the start of one. */
export function maskSecrets(message: string, known: readonly string[]): string {
  // Longest first, since one secret may contain another.
  return known.toSorted((a, b) => b.length - a.length).reduce(maskSecret, message);
}

function maskSecret(message: string, secret: string): string {
  const start = secret.slice(0, MIN_EXCERPT_LENGTH);
  const maskEnd = (excerpt: string): string => {
    let at = excerpt.indexOf(start);
    while (at >= 0 && !secret.startsWith(excerpt.slice(at))) at = excerpt.indexOf(start, at + 1);
    return at < 0 ? excerpt : `${excerpt.slice(0, at)}***`;
  };
  const parts = message.replaceAll(secret, "***").split("…");
  return parts.map((part, i) => (i < parts.length - 1 ? maskEnd(part) : part)).join("…");
}
