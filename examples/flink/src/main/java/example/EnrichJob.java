package example;

import example.Enrich.Answer;
import java.io.Serializable;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;
import org.apache.flink.api.common.eventtime.WatermarkStrategy;
import org.apache.flink.api.common.typeinfo.Types;
import org.apache.flink.connector.file.src.FileSource;
import org.apache.flink.connector.file.src.reader.TextLineInputFormat;
import org.apache.flink.core.fs.Path;
import org.apache.flink.streaming.api.datastream.AsyncDataStream;
import org.apache.flink.streaming.api.datastream.DataStream;
import org.apache.flink.streaming.api.datastream.SingleOutputStreamOperator;
import org.apache.flink.streaming.api.environment.StreamExecutionEnvironment;
import org.apache.flink.streaming.api.functions.ProcessFunction;
import org.apache.flink.streaming.api.functions.async.AsyncRetryStrategy;
import org.apache.flink.streaming.util.retryable.AsyncRetryStrategies.FixedDelayRetryStrategyBuilder;
import org.apache.flink.util.Collector;
import org.apache.flink.util.OutputTag;

/** Enriches a file of NDJSON through the sidecar. Usage: EnrichJob SIDECAR_URL PIPELINE FILE */
public class EnrichJob {
  private static final OutputTag<String> REJECTS = new OutputTag<>("rejects", Types.STRING);
  private static final int RETRIES = 5;
  private static final long RETRY_DELAY_MS = 1000;
  /** For one event, with all its retries. */
  private static final long TIMEOUT_SECONDS = 120;
  /** For each subtask. Keep the sum below the sidecar's `server.maxRequests`. */
  private static final int IN_FLIGHT = 100;

  public static void main(String[] args) throws Exception {
    StreamExecutionEnvironment env = StreamExecutionEnvironment.getExecutionEnvironment();
    env.setParallelism(1);

    FileSource<String> file = FileSource.forRecordStreamFormat(new TextLineInputFormat(), new Path(args[2])).build();
    DataStream<String> events = env.fromSource(file, WatermarkStrategy.noWatermarks(), "events").filter(line -> !line.isBlank());

    AsyncRetryStrategy<Answer> retries = new FixedDelayRetryStrategyBuilder<Answer>(RETRIES, RETRY_DELAY_MS)
        .ifException((Predicate<Throwable> & Serializable) Enrich::isTransient)
        .build();
    SingleOutputStreamOperator<String> enriched = AsyncDataStream
        .orderedWaitWithRetry(events, new Enrich(args[0], args[1]), TIMEOUT_SECONDS, TimeUnit.SECONDS, IN_FLIGHT, retries)
        .process(new SetRejectsAside());

    enriched.print();
    enriched.getSideOutput(REJECTS).print("rejected");
    env.execute("Enrich through sidejoin");
  }

  private static class SetRejectsAside extends ProcessFunction<Answer, String> {
    @Override
    public void processElement(Answer answer, Context context, Collector<String> out) {
      if (answer.rejected()) context.output(REJECTS, answer.text());
      else out.collect(answer.text());
    }
  }
}
