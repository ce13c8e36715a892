package example;

import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse;
import java.net.http.HttpResponse.BodyHandlers;
import java.time.Duration;
import java.util.List;
import org.apache.flink.api.common.functions.OpenContext;
import org.apache.flink.streaming.api.functions.async.ResultFuture;
import org.apache.flink.streaming.api.functions.async.RichAsyncFunction;

/** Sends each event through a sidejoin pipeline. Events stay text, so their numbers keep every digit. */
public class Enrich extends RichAsyncFunction<String, Enrich.Answer> {
  /** An async function has no side outputs, so rejects travel with the results until the next operator. */
  public record Answer(boolean rejected, String text) {}

  private final URI uri;
  private transient HttpClient client;

  public Enrich(String sidecar, String pipeline) {
    uri = URI.create(sidecar + "/v1/pipelines/" + pipeline + "/enrich");
  }

  /** Whether another try may help: the sidecar was overloaded, had an outage, or could not be reached. */
  public static boolean isTransient(Throwable error) {
    return error instanceof IOException || error.getCause() instanceof IOException;
  }

  @Override
  public void open(OpenContext context) {
    client = HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
  }

  @Override
  public void asyncInvoke(String event, ResultFuture<Answer> result) {
    HttpRequest request = HttpRequest.newBuilder(uri)
        .header("Content-Type", "application/json")
        .timeout(Duration.ofSeconds(15))
        .POST(BodyPublishers.ofString(event))
        .build();
    client.sendAsync(request, BodyHandlers.ofString()).whenComplete((response, error) -> {
      if (error != null) result.completeExceptionally(error);
      else settle(event, response, result);
    });
  }

  private static void settle(String event, HttpResponse<String> response, ResultFuture<Answer> result) {
    String body = response.body().strip();
    switch (response.statusCode()) {
      case 200 -> result.complete(List.of(new Answer(false, body)));
      case 204 -> result.complete(List.of());
      // The fault is the event's, so a retry would meet it again. The event follows whole, as `_input` may be cut short.
      case 400, 413, 422 -> result.complete(List.of(new Answer(true, body + "\t" + event)));
      case 429, 503 -> result.completeExceptionally(new IOException(describe(response)));
      default -> result.completeExceptionally(new IllegalStateException(describe(response)));
    }
  }

  private static String describe(HttpResponse<String> response) {
    return "sidejoin answered " + response.statusCode() + ": " + response.body();
  }
}
