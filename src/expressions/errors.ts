import { SidejoinError } from "../base/errors.js";
import { redactSecrets } from "../base/secrets.js";

/** Why an expression has no value for one event. It is no `Error`, since bad events come in floods and stack traces are slow. */
export class EvaluationFailure {
  constructor(readonly problem: string) {}
}

export function fail(problem: string): never {
  throw new EvaluationFailure(problem);
}

/** A mistake in an expression's text, at an offset. */
export class SyntaxProblem extends SidejoinError {
  constructor(
    message: string,
    readonly position: number,
  ) {
    super(message);
  }
}

const SHOWN_COLUMNS = 50;

/** Returns the part of the text around a position, and under it a caret. Each line is indented. */
export function pointAt(text: string, position: number): string {
  // Secrets are redacted before the text is cut, since a part of one would not be recognised.
  const before = redactSecrets(text.slice(0, position)).split("\n").at(-1)!.slice(-SHOWN_COLUMNS).replaceAll("\t", " ");
  const [after] = redactSecrets(text.slice(position)).slice(0, SHOWN_COLUMNS).split("\n");
  return `    ${(before + after).toWellFormed()}\n    ${" ".repeat([...before].length)}^`;
}
