import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.functions.JoinFunction;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.api.common.state.ListState;
import org.apache.flink.api.common.state.ListStateDescriptor;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.connector.file.src.FileSource;
import org.apache.flink.connector.file.src.reader.TextLineInputFormat;
import org.apache.flink.core.fs.Path;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonFactory;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonParser;
import org.apache.flink.shaded.jackson2.com.fasterxml.jackson.core.JsonToken;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.co.KeyedCoProcessFunction;
import org.apache.flink.streaming.api.functions.co.ProcessJoinFunction;
import org.apache.flink.streaming.api.windowing.assigners.TumblingEventTimeWindows;
import org.apache.flink.util.Collector;

/**
 * The joins in Flink, tuned for speed: state on the heap, no checkpoints, events kept as text, and a parser that builds
 * no tree. Usage: Joins interval|tumbling|regular ORDERS SHIPMENTS OUT SECONDS
 */
public class Joins {
  static final JsonFactory JSON = new JsonFactory();

  public static class Event {
    public long key;
    public long time;
    public String text;
  }

  static Event parse(String line, String keyName) throws IOException {
    Event event = new Event();
    event.text = line;
    try (JsonParser parser = JSON.createParser(line)) {
      parser.nextToken();
      while (parser.nextToken() == JsonToken.FIELD_NAME) {
        String name = parser.currentName();
        parser.nextToken();
        if (name.equals(keyName)) event.key = parser.getLongValue();
        else if (name.equals("ts")) event.time = parser.getLongValue();
        else parser.skipChildren();
      }
    }
    return event;
  }

  static DataStream<Event> read(StreamExecutionEnvironment env, String path, String keyName) {
    FileSource<String> file = FileSource.forRecordStreamFormat(new TextLineInputFormat(), new Path(path)).build();
    return env.fromSource(file, WatermarkStrategy.noWatermarks(), keyName)
        .map(line -> parse(line, keyName))
        .assignTimestampsAndWatermarks(
            WatermarkStrategy.<Event>forBoundedOutOfOrderness(Duration.ofSeconds(1))
                .withTimestampAssigner((event, ignored) -> event.time));
  }

  static String both(String left, String right) {
    return "{\"left\":" + left + ",\"right\":" + right + "}";
  }

  static class Interval extends ProcessJoinFunction<Event, Event, String> {
    @Override
    public void processElement(Event left, Event right, Context context, Collector<String> out) {
      out.collect(both(left.text, right.text));
    }
  }

  static class Regular extends KeyedCoProcessFunction<Long, Event, Event, String> {
    transient ListState<String> lefts;
    transient ListState<String> rights;

    @Override
    public void open(OpenContext context) {
      lefts = getRuntimeContext().getListState(new ListStateDescriptor<>("lefts", Types.STRING));
      rights = getRuntimeContext().getListState(new ListStateDescriptor<>("rights", Types.STRING));
    }

    @Override
    public void processElement1(Event left, Context context, Collector<String> out) throws Exception {
      lefts.add(left.text);
      for (String right : rights.get()) out.collect(both(left.text, right));
    }

    @Override
    public void processElement2(Event right, Context context, Collector<String> out) throws Exception {
      rights.add(right.text);
      for (String left : lefts.get()) out.collect(both(left, right.text));
    }
  }

  public static void main(String[] args) throws Exception {
    StreamExecutionEnvironment env = Local.environment(1);
    DataStream<Event> orders = read(env, args[1], "id");
    DataStream<Event> shipments = read(env, args[2], "order_id");
    Duration span = Duration.ofSeconds(Long.parseLong(args[4]));
    DataStream<String> joined = switch (args[0]) {
      case "interval" -> orders.keyBy(event -> event.key).intervalJoin(shipments.keyBy(event -> event.key))
          .between(Duration.ZERO, span).process(new Interval());
      case "tumbling" -> orders.join(shipments).where(event -> event.key).equalTo(event -> event.key)
          .window(TumblingEventTimeWindows.of(span))
          .apply((JoinFunction<Event, Event, String>) (left, right) -> both(left.text, right.text), Types.STRING);
      default -> orders.keyBy(event -> event.key).connect(shipments.keyBy(event -> event.key)).process(new Regular());
    };
    joined.map(line -> line.getBytes(StandardCharsets.UTF_8)).addSink(new Local.Lines(args[3]));
    Local.execute(env);
  }
}
