// The values that configs have read from files. The list is the whole process's on purpose: a secret can be in any
// option, and so in the message of any part, and every message of sidejoin's passes through `redactSecrets`.

/** A shorter value would match by chance, and garble other messages. */
const MIN_LENGTH = 4;

const secrets = new Set<string>();

/** Adds a secret, and the forms that it takes in a URL and in quotes. */
export function registerSecret(secret: string): void {
  if (secret.length < MIN_LENGTH) return;
  for (const form of [secret, encodeURIComponent(secret.toWellFormed()), JSON.stringify(secret).slice(1, -1)])
    secrets.add(form);
}

export function redactSecrets(message: string): string {
  if (secrets.size === 0) return message;
  // Longest first, since one secret may contain another.
  const found = [...secrets].filter((secret) => message.includes(secret)).sort((a, b) => b.length - a.length);
  return found.reduce((text, secret) => text.replaceAll(secret, "***"), message);
}
