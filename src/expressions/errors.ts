import { SidejoinError } from "../base/errors.js";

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
  const lineStart = text.lastIndexOf("\n", position - 1) + 1;
  const before = text.slice(Math.max(lineStart, position - SHOWN_COLUMNS), position).replaceAll("\t", " ");
  const [after] = text.slice(position, position + SHOWN_COLUMNS).split("\n");
  return `    ${(before + after).toWellFormed()}\n    ${" ".repeat([...before].length)}^`;
}
