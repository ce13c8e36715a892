import io.debezium.engine.DebeziumEngine;
import io.debezium.engine.format.Json;
import java.io.FileDescriptor;
import java.io.FileOutputStream;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.util.Properties;

/**
 * Runs a Debezium connector for each argument, which has its properties as lines of name=value. Prints each record as
 * the connector's name, a tab, and the record's value. Exits when standard input ends.
 */
public class Debezium {
  public static void main(String[] connectors) throws Exception {
    PrintStream out = new PrintStream(new FileOutputStream(FileDescriptor.out), true, StandardCharsets.UTF_8);
    for (String connector : connectors) {
      Properties properties = new Properties();
      properties.load(new java.io.StringReader(connector));
      String name = properties.getProperty("name");
      new Thread(DebeziumEngine.create(Json.class)
          .using(properties)
          .using((succeeded, message, error) -> {
            System.err.println(message);
            Runtime.getRuntime().halt(1);
          })
          .notifying(record -> out.println(name + "\t" + record.value()))
          .build()).start();
    }
    System.in.readAllBytes();
    Runtime.getRuntime().halt(0);
  }
}
