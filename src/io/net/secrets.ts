import { getMessage, RequestError, SidejoinError } from "../../base/errors.js";

/**
 * An error that is safe to show. A driver's own hold its settings or its last command, either of which may hold the
 * password, so only their message and code are passed on.
 */
export function redactError(error: unknown, secrets: readonly string[], lead = ""): Error {
  if (error instanceof SidejoinError) return error;
  const message = secrets.reduce((text, secret) => text.replaceAll(secret, "***"), getMessage(error));
  const { code } = Object(error) as { code?: unknown };
  const safe = new RequestError(lead + message, error instanceof RequestError ? error : {});
  return typeof code === "string" ? Object.assign(safe, { code }) : safe;
}

/** A value such as "Bearer abc" may be quoted back without its first word. */
export function listHeaderSecrets(headers: Readonly<Record<string, string>> = {}): string[] {
  return likelySecrets(Object.values(headers).map((value) => value.split(" ").at(-1)!));
}

/** A query may hold a signature or a token. */
export function listQuerySecrets({ search, searchParams }: URL): string[] {
  return likelySecrets([...search.split(/[?&][^=]*=?/), ...searchParams.values()]);
}

function likelySecrets(values: readonly string[]): string[] {
  return values.filter((value) => value.length >= 6);
}
