import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { isMissing, startServer } from "../servers/index.js";
import { createBucket } from "../support/bucket.js";
import { launch, sidejoin } from "../support/command.js";
import { folderWith, ROOT, splitLines } from "../support/files.js";

test.skipIf(isMissing("redis") || isMissing("minio"))("examples/fallback does what its README says", async () => {
  const [redis, minio] = await Promise.all([startServer("redis"), startServer("minio")]);
  onTestFinished(() => Promise.all([redis.stop(), minio.stop()]));
  const env = {
    REDIS_URL: redis.url,
    AWS_ENDPOINT_URL: minio.url,
    AWS_ACCESS_KEY_ID: minio.s3.accessKeyId,
    AWS_SECRET_ACCESS_KEY: minio.s3.secretAccessKey,
    CACHE_FOR: "0",
    LOOK_EVERY: "20ms",
    STATE: folderWith(),
  };
  const options = { cwd: join(ROOT, "examples/fallback"), env };
  const put = await createBucket(minio, "warehouse");
  const upload = (day, name) =>
    put(`products/dt=2024-03-0${day}/${name}`, name === "_SUCCESS" ? "" : "sku,price\nK-1,1.10\n");
  await sidejoin("import products ../orders/products.csv", options);
  await upload(1, "part-0.csv");
  await upload(1, "_SUCCESS");

  const { child, seen, ended } = launch("run", options);
  const describe = (line) => `${JSON.parse(line).product_status} ${JSON.parse(line).product?.dt}`;
  const ask = async () => {
    const { length } = splitLines(seen.stdout);
    child.stdin.write('{"sku":"K-1"}\n');
    await expect.poll(() => splitLines(seen.stdout).length).toBe(length + 1);
    return describe(splitLines(seen.stdout).at(-1));
  };
  await expect.poll(ask).toBe("found undefined");
  await redis.kill();
  expect(await ask()).toBe("fallback 2024-03-01");
  // The unfinished third day is uploaded first, so the table has seen it by the time that it loads the second.
  await upload(3, "part-0.csv");
  await upload(2, "part-0.csv");
  await upload(2, "_SUCCESS");
  await expect.poll(ask).toBe("fallback 2024-03-02");
  child.stdin.end();
  expect(await ended).toMatchObject({ code: 0, stdout: expect.not.stringContaining("2024-03-03") });

  await minio.kill();
  expect(describe((await sidejoin("run", { ...options, input: '{"sku":"K-1"}' })).stdout)).toBe("fallback 2024-03-02");
});
