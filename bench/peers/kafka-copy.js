// Copies a topic unchanged with the client's own Consumer and Producer. Usage: kafka-copy.js BROKER FROM TO
import { Consumer, Producer } from "@platformatic/kafka";

const BATCH = 2000;
const [broker, from, topic] = process.argv.slice(2);
const options = { clientId: "copy", bootstrapBrokers: [broker] };
const consumer = new Consumer({ ...options, groupId: topic, maxBytes: 2 ** 20, highWaterMark: BATCH });
const producer = new Producer({ ...options, acks: -1 });
process.on("SIGTERM", () => process.exit());

const stream = await consumer.consume({ topics: [from], mode: "earliest", autocommit: 1000 });
let [messages, sending] = [[], undefined];
for await (const { key, value, headers, timestamp, partition } of stream) {
  // Passing the partition saves the producer from hashing the key.
  messages.push({ topic, key, value, headers, timestamp, partition });
  if (messages.length < BATCH && stream.readableLength > 0) continue;
  await sending;
  [sending, messages] = [producer.send({ messages }), []];
}
