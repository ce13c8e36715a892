import { S3 } from "@aws-sdk/client-s3";

/** Creates a bucket in MinIO, and returns a function that uploads a file to it. */
export async function createBucket({ s3: { endpoint, region, ...credentials } }, Bucket) {
  const client = new S3({ endpoint, region, credentials, forcePathStyle: true });
  await client.createBucket({ Bucket });
  return (Key, content) => client.putObject({ Bucket, Key, Body: Buffer.from(content) });
}
