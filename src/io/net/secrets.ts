import { getMessage, RequestError, SidejoinError } from "../../base/errors.js";
import { maskSecrets } from "../../base/secrets.js";

/**
 * Returns an error that is safe to show. A driver's error may carry its settings or its last command, and with them the
 * password, so only the message and the code are kept.
 */
export function redactError(error: unknown, secrets: readonly string[], prefix = ""): Error {
  if (error instanceof SidejoinError) return error;
  const message = maskSecrets(getMessage(error), secrets);
  const { code } = Object(error) as { code?: unknown };
  const safe = new RequestError(prefix + message, error instanceof RequestError ? error : {});
  return typeof code === "string" ? Object.assign(safe, { code }) : safe;
}

/** Returns the last word of each value, since a server may echo "Bearer abc" without its first word. */
export function listHeaderSecrets(headers: Readonly<Record<string, string>> = {}): string[] {
  return keepLikelySecrets(Object.values(headers).map((value) => value.split(" ").at(-1)!));
}

/** Returns the query's values, encoded and decoded, since one may be a signature or a token. */
export function listQuerySecrets({ search, searchParams }: URL): string[] {
  return keepLikelySecrets([...search.split(/[?&][^=]*=?/), ...searchParams.values()]);
}

function keepLikelySecrets(values: readonly string[]): string[] {
  return values.filter((value) => value.length >= 6);
}
