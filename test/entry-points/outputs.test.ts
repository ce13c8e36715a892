// Tests when and how a run replaces its output files.
import {
  chmodSync,
  linkSync,
  lstatSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { launch, sidejoin } from "../support/command.js";
import { folderWith, ndjson, splitLines } from "../support/files.js";

/** Creates a project whose map holds the last event back until a file named `go` exists. */
function project(files) {
  const events = Array.from({ length: 20_000 }, (_, id) => ({ id }));
  const map = `import { existsSync } from "node:fs";
    import { setTimeout } from "node:timers/promises";
    export default async (event) => {
      while (event.id === 19_999 && !existsSync("go")) await setTimeout(10);
      return event;
    };`;
  const config = "pipelines: { p: { steps: [{ map: ./map.mjs }] } }";
  const cwd = folderWith({ "in.ndjson": ndjson(events), "map.mjs": map, "sidejoin.yaml": config, ...files });
  const drafts = () => readdirSync(cwd).filter((name) => name.endsWith(".tmp"));
  const hasWritten = () => drafts().some((name) => statSync(join(cwd, name)).size > 0);
  return {
    cwd,
    drafts,
    hasWritten,
    read: (name) => readFileSync(join(cwd, name)),
    go: () => writeFileSync(join(cwd, "go"), ""),
  };
}

test("kill -9 leaves the last output and rejects as they were, and the next run removes its temporary files", async () => {
  const { cwd, drafts, hasWritten, read, go } = project({ "out.ndjson.gz": "old", "bad.ndjson": "old" });
  const command = "run -i in.ndjson -o out.ndjson.gz --rejects bad.ndjson";
  const { child, ended } = launch(command, { cwd });
  await expect.poll(hasWritten).toBe(true);
  child.kill("SIGKILL");
  await ended;
  expect([String(read("out.ndjson.gz")), String(read("bad.ndjson"))]).toEqual(["old", "old"]);
  go();
  expect(await sidejoin(command, { cwd })).toMatchObject({ code: 0 });
  expect([splitLines(gunzipSync(read("out.ndjson.gz"))).length, String(read("bad.ndjson")), drafts()]).toEqual([
    20_000,
    "",
    [],
  ]);
});

test("SIGTERM is an orderly end, which puts the results in place", async () => {
  const { cwd, drafts, hasWritten, read, go } = project({ "out.ndjson": "old" });
  const { child, ended } = launch("run -i in.ndjson -o out.ndjson", { cwd });
  await expect.poll(hasWritten).toBe(true);
  child.kill("SIGTERM");
  go();
  await ended;
  expect([splitLines(read("out.ndjson"))[0], drafts()]).toEqual(['{"id":0}', []]);
});

test("a symbolic link, a hard link and a file's mode all stay", async () => {
  const { cwd, read } = project({ go: "", "real/out.csv": "old", "linked.ndjson": "old" });
  chmodSync(join(cwd, "real/out.csv"), 0o640);
  symlinkSync("real/out.csv", join(cwd, "out.csv"));
  symlinkSync("real/new.ndjson", join(cwd, "dangling.ndjson"));
  linkSync(join(cwd, "linked.ndjson"), join(cwd, "twin.ndjson"));
  for (const output of ["out.csv", "dangling.ndjson", "linked.ndjson"])
    await sidejoin(`run -i in.ndjson -o ${output}`, { cwd });
  expect(["out.csv", "dangling.ndjson"].map((name) => lstatSync(join(cwd, name)).isSymbolicLink())).toEqual([
    true,
    true,
  ]);
  expect(statSync(join(cwd, "real/out.csv")).mode & 0o777).toBe(0o640);
  expect(["real/out.csv", "real/new.ndjson", "twin.ndjson"].map((name) => splitLines(read(name)).length)).toEqual([
    20_001, 20_000, 20_000,
  ]);
});

test("a path that ends in a slash is not taken for a file's", async () => {
  const { cwd } = project({ go: "" });
  expect(await sidejoin("run -i in.ndjson -o results/", { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Cannot write results/"),
  });
});

test("from a pipe, each result is in the file as soon as it is ready", async () => {
  const { cwd, read } = project({ "out.ndjson": "old" });
  const { child, ended } = launch("run -o out.ndjson", { cwd });
  child.stdin.write('{"id":1}\n');
  await expect.poll(() => String(read("out.ndjson"))).toBe('{"id":1}\n');
  child.stdin.end();
  expect(await ended).toMatchObject({ code: 0 });
});
