import { once } from "node:events";
import { existsSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { flood } from "../support/sockets.js";
import { begin, megabytes, run, untilHeldBack } from "./support.js";

const EVENTS = megabytes(1, '{"k":1}\n')[0];

describe.each(["1", "2"])("with %s workers, and an input without end", (workers) => {
  const start = (flags = "") => {
    const running = begin(`run -q --workers ${workers} ${flags}`.trim(), {});
    running.child.stdin.write("broken\n");
    flood(running.child.stdin, () => EVENTS);
    return running;
  };

  test.skipIf(!existsSync("/dev/full")).each(["-o /dev/full", "-o /dev/null --rejects /dev/full"])(
    "a full disk at %s ends the run with a clear error",
    async (flags) =>
      expect(await start(flags).ended).toMatchObject({
        code: 1,
        stderr: expect.stringMatching(/Cannot write \/dev\/full: .*(full|space)/),
      }),
  );

  test("an output that is closed ends the run quietly", async () => {
    const { child, ended } = start("--rejects /dev/null");
    child.stdout.once("data", () => child.stdout.destroy());
    expect(await ended).toMatchObject({ stderr: "" });
  });

  test("an output that is never read holds the input back", async () => {
    const { child } = start();
    child.stdout.pause();
    await once(child.stderr, "data");
    expect(await untilHeldBack(child.stdin)).toBeLessThan(64 * EVENTS.length);
    expect(child.exitCode).toBe(null);
  });
});

test("a closed standard error does not lose rejects silently", async () => {
  const { child, ended } = begin("run -q", {});
  child.stderr.destroy();
  child.stdin.end("{}\nbroken\n");
  expect((await ended).code).toBe(1);
});

test("a CSV of events that each have a new column is refused before its header fills the heap", async () => {
  const events = Array.from({ length: 300_000 }, (_, i) => `{"c${i}":1}\n`).join("");
  expect(await run({}, [events], "-o out.csv")).toMatchObject({ code: 1, said: expect.stringContaining("columns") });
});
