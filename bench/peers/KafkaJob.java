import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.DataInputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.net.Socket;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.api.common.typeinfo.TypeInformation;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.configuration.Configuration;
import org.apache.flink.connector.base.DeliveryGuarantee;
import org.apache.flink.connector.kafka.sink.KafkaSink;
import org.apache.flink.connector.kafka.source.KafkaSource;
import org.apache.flink.connector.kafka.source.enumerator.initializer.OffsetsInitializer;
import org.apache.flink.connector.kafka.source.reader.deserializer.KafkaRecordDeserializationSchema;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonFactory;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonParser;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonToken;
import org.apache.flink.streaming.api.datastream.AsyncDataStream;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.async.ResultFuture;
import org.apache.flink.streaming.api.functions.async.RichAsyncFunction;
import org.apache.flink.util.Collector;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.producer.ProducerRecord;

/**
 * Kafka to Kafka through Redis in Flink, as fast as it has it: one chain of operators, no checkpoints, events and rows
 * kept as their bytes, and a parser that stops at the key. Usage: KafkaJob BROKER IN_TOPIC OUT_TOPIC REDIS_PORT
 */
public class KafkaJob {
  static final JsonFactory JSON = new JsonFactory();
  static final byte[] FIELD = ascii(",\"product\":");
  static final byte[] NULL = ascii("null");
  static final int CACHED_ROWS = 100_000;
  static final int IN_FLIGHT = 10_000;

  public static class Event {
    public byte[] key;
    public byte[] value;
  }

  static byte[] ascii(String text) {
    return text.getBytes(StandardCharsets.US_ASCII);
  }

  static long productIdOf(byte[] json) throws IOException {
    try (JsonParser parser = JSON.createParser(json)) {
      parser.nextToken();
      while (parser.nextToken() == JsonToken.FIELD_NAME) {
        String name = parser.currentName();
        parser.nextToken();
        if (name.equals("product_id")) return parser.getLongValue();
        parser.skipChildren();
      }
    }
    throw new IOException("An event has no product_id.");
  }

  static byte[] widen(byte[] json, byte[] row) {
    int end = json.length - 1;
    while (json[end] != '}') end--;
    return ByteBuffer.allocate(end + FIELD.length + row.length + 1).put(json, 0, end).put(FIELD).put(row).put((byte) '}').array();
  }

  static class Events implements KafkaRecordDeserializationSchema<Event> {
    @Override
    public void deserialize(ConsumerRecord<byte[], byte[]> record, Collector<Event> out) {
      Event event = new Event();
      event.key = record.key();
      event.value = record.value();
      out.collect(event);
    }

    @Override
    public TypeInformation<Event> getProducedType() {
      return Types.POJO(Event.class);
    }
  }

  /** A pipelining client, as Lettuce is: one connection, and replies in the order of the requests. */
  static class Redis {
    record Request(String key, CompletableFuture<byte[]> reply) {}

    final BlockingQueue<Request> unsent = new LinkedBlockingQueue<>();
    final BlockingQueue<Request> sent = new LinkedBlockingQueue<>();
    final OutputStream out;
    final DataInputStream in;

    Redis(int port) throws IOException {
      Socket socket = new Socket("127.0.0.1", port);
      socket.setTcpNoDelay(true);
      out = new BufferedOutputStream(socket.getOutputStream(), 1 << 16);
      in = new DataInputStream(new BufferedInputStream(socket.getInputStream(), 1 << 16));
      repeat(this::send);
      repeat(this::receive);
    }

    /** Gives the text `null` for a miss. */
    CompletableFuture<byte[]> get(String key) {
      Request request = new Request(key, new CompletableFuture<>());
      unsent.add(request);
      return request.reply;
    }

    Void send() throws Exception {
      Request request = unsent.take();
      sent.add(request);
      out.write(ascii("*2\r\n$3\r\nGET\r\n$" + request.key.length() + "\r\n" + request.key + "\r\n"));
      if (unsent.isEmpty()) out.flush();
      return null;
    }

    Void receive() throws Exception {
      if (in.readByte() != '$') throw new IOException("Redis answered with an error.");
      int length = 0;
      boolean isMiss = false;
      for (byte next; (next = in.readByte()) != '\r'; ) {
        if (next == '-') isMiss = true;
        else length = length * 10 + next - '0';
      }
      in.readByte();
      byte[] value = isMiss ? NULL : in.readNBytes(length);
      if (!isMiss) in.skipNBytes(2);
      sent.take().reply.complete(value);
      return null;
    }

    /** If a step throws, the lookups under way time out, and that fails the job. */
    static void repeat(Callable<Void> step) {
      Thread thread = new Thread(() -> {
        try {
          while (true) step.call();
        } catch (Exception error) {
          throw new RuntimeException(error);
        }
      });
      thread.setDaemon(true);
      thread.start();
    }
  }

  static class Lookup extends RichAsyncFunction<Event, Event> {
    final int port;
    transient Redis redis;
    /** Only the task's thread touches it. It holds futures, so events with one key share a request. */
    transient Map<Long, CompletableFuture<byte[]>> cache;

    Lookup(int port) {
      this.port = port;
    }

    @Override
    public void open(OpenContext context) throws IOException {
      redis = new Redis(port);
      cache = new LinkedHashMap<>(2 * CACHED_ROWS, 0.75f, true) {
        @Override
        protected boolean removeEldestEntry(Map.Entry<Long, CompletableFuture<byte[]>> eldest) {
          return size() > CACHED_ROWS;
        }
      };
    }

    @Override
    public void asyncInvoke(Event event, ResultFuture<Event> result) throws IOException {
      cache.computeIfAbsent(productIdOf(event.value), id -> redis.get("product:" + id)).thenAccept(row -> {
        Event wide = new Event();
        wide.key = event.key;
        wide.value = widen(event.value, row);
        result.complete(List.of(wide));
      });
    }
  }

  public static void main(String[] args) throws Exception {
    Configuration config = new Configuration();
    for (String option : List.of("rest.address", "rest.bind-address", "jobmanager.rpc.address", "jobmanager.bind-host", "taskmanager.host", "taskmanager.bind-host")) {
      config.setString(option, "127.0.0.1");
    }
    StreamExecutionEnvironment env = StreamExecutionEnvironment.createLocalEnvironment(1, config);
    env.getConfig().enableObjectReuse();
    KafkaSource<Event> source = KafkaSource.<Event>builder()
        .setBootstrapServers(args[0])
        .setTopics(args[1])
        .setStartingOffsets(OffsetsInitializer.earliest())
        .setBounded(OffsetsInitializer.latest())
        .setDeserializer(new Events())
        .setProperty("max.poll.records", "10000")
        .setProperty("max.partition.fetch.bytes", "4194304")
        .setProperty("receive.buffer.bytes", "-1")
        .setProperty("fetch.max.wait.ms", "50")
        .setProperty("register.consumer.metrics", "false")
        .build();
    String outTopic = args[2];
    KafkaSink<Event> sink = KafkaSink.<Event>builder()
        .setBootstrapServers(args[0])
        .setDeliveryGuarantee(DeliveryGuarantee.AT_LEAST_ONCE)
        .setRecordSerializer((event, context, time) -> new ProducerRecord<>(outTopic, null, time, event.key, event.value))
        .setProperty("acks", "all")
        .setProperty("batch.size", "524288")
        .setProperty("linger.ms", "50")
        .setProperty("buffer.memory", "67108864")
        .setProperty("send.buffer.bytes", "-1")
        .setProperty("compression.type", "none")
        .setProperty("register.producer.metrics", "false")
        .build();
    DataStream<Event> events = env.fromSource(source, WatermarkStrategy.noWatermarks(), "events");
    AsyncDataStream.orderedWait(events, new Lookup(Integer.parseInt(args[3])), 30, TimeUnit.SECONDS, IN_FLIGHT).sinkTo(sink);
    env.execute();
    // As the other contenders do, it reports its peak memory in kilobytes.
    for (String line : java.nio.file.Files.readAllLines(java.nio.file.Path.of("/proc/self/status"))) {
      if (line.startsWith("VmHWM:")) System.out.print(line.replaceAll("\\D", ""));
    }
  }
}
