package example;

import java.nio.file.Files;
import java.nio.file.Path;
import org.apache.flink.table.api.EnvironmentSettings;
import org.apache.flink.table.api.TableEnvironment;
import org.apache.flink.table.api.TableResult;

/** Stands in for Flink's SQL client: runs a file's statements, and prints the result of the last. Usage: RunSql FILE */
public class RunSql {
  public static void main(String[] args) throws Exception {
    TableEnvironment tables = TableEnvironment.create(EnvironmentSettings.inStreamingMode());
    tables.getConfig().set("parallelism.default", "1");
    TableResult last = null;
    for (String statement : Files.readString(Path.of(args[0])).split("(?m);\\s*$")) {
      if (!statement.isBlank()) last = tables.executeSql(statement);
    }
    last.print();
  }
}
