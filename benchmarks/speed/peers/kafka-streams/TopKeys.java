import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.time.Duration;
import java.util.Properties;
import java.util.UUID;
import java.util.concurrent.CountDownLatch;
import org.apache.datasketches.common.ArrayOfStringsSerDe;
import org.apache.datasketches.frequencies.ItemsSketch;
import org.apache.datasketches.hll.HllSketch;
import org.apache.datasketches.hll.TgtHllType;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.StreamsConfig;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * Kafka Streams feeding DataSketches: top keys and distinct counts of rows, cols and pairs.
 *
 * <p>It uses the Processor API and a streaming parser, and stores its sketches every five seconds,
 * not per record. The first tenth of the records warms the JIT and is not timed.
 */
public class TopKeys implements Processor<byte[], byte[], Void, Void> {
  static final JsonFactory JSON = new JsonFactory();
  static final CountDownLatch DONE = new CountDownLatch(1);
  static long count, seen, startedAt, cpuAtStart;

  @SuppressWarnings("unchecked")
  final ItemsSketch<String>[] top = new ItemsSketch[3];

  final HllSketch[] distinct = new HllSketch[3];

  @Override
  public void init(ProcessorContext<Void, Void> context) {
    for (int i = 0; i < 3; i++) {
      top[i] = new ItemsSketch<>(4096);
      distinct[i] = new HllSketch(14, TgtHllType.HLL_8);
    }
    KeyValueStore<String, byte[]> store = context.getStateStore("sketches");
    context.schedule(
        Duration.ofSeconds(5),
        PunctuationType.WALL_CLOCK_TIME,
        now -> {
          for (int i = 0; i < 3; i++) {
            store.put("top" + i, top[i].toByteArray(new ArrayOfStringsSerDe()));
            store.put("distinct" + i, distinct[i].toCompactByteArray());
          }
        });
  }

  @Override
  public void process(Record<byte[], byte[]> record) {
    String row = null, col = null;
    long size = 0;
    try (JsonParser parser = JSON.createParser(record.value())) {
      parser.nextToken();
      for (String field; (field = parser.nextFieldName()) != null; ) {
        switch (field) {
          case "src" -> row = parser.nextTextValue();
          case "dst" -> col = parser.nextTextValue();
          case "bytes" -> size = parser.nextLongValue(0);
          default -> parser.nextToken();
        }
      }
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
    String[] keys = {row, col, row + " " + col};
    for (int i = 0; i < 3; i++) {
      top[i].update(keys[i], size);
      distinct[i].update(keys[i]);
    }
    if (++seen == count / 10) {
      startedAt = System.nanoTime();
      cpuAtStart = cpuNanos();
    } else if (seen == count) {
      System.out.printf(
          "{\"updates\": %d, \"seconds\": %s, \"cpu\": %s}%n",
          count - count / 10, (System.nanoTime() - startedAt) / 1e9, (cpuNanos() - cpuAtStart) / 1e9);
      DONE.countDown();
    }
  }

  static long cpuNanos() {
    return ProcessHandle.current().info().totalCpuDuration().orElseThrow().toNanos();
  }

  public static void main(String[] arguments) throws Exception {
    count = Long.parseLong(arguments[2]);
    Properties settings = new Properties();
    settings.put(StreamsConfig.BOOTSTRAP_SERVERS_CONFIG, arguments[0]);
    settings.put(StreamsConfig.APPLICATION_ID_CONFIG, "streams-" + UUID.randomUUID());
    settings.put(StreamsConfig.STATE_DIR_CONFIG, Files.createTempDirectory("streams").toString());
    settings.put(StreamsConfig.DEFAULT_KEY_SERDE_CLASS_CONFIG, Serdes.ByteArraySerde.class);
    settings.put(StreamsConfig.DEFAULT_VALUE_SERDE_CLASS_CONFIG, Serdes.ByteArraySerde.class);
    settings.put(StreamsConfig.COMMIT_INTERVAL_MS_CONFIG, 5000);
    settings.put(StreamsConfig.MAX_TASK_IDLE_MS_CONFIG, -1);
    settings.put(StreamsConfig.BUFFERED_RECORDS_PER_PARTITION_CONFIG, 20000);
    settings.put(StreamsConfig.consumerPrefix("max.poll.records"), 10000);
    settings.put(StreamsConfig.consumerPrefix("receive.buffer.bytes"), -1);
    Topology topology =
        new Topology()
            .addSource("flows", arguments[1])
            .addProcessor("sketch", TopKeys::new, "flows")
            .addStateStore(
                Stores.keyValueStoreBuilder(
                    Stores.inMemoryKeyValueStore("sketches"), Serdes.String(), Serdes.ByteArray()),
                "sketch");
    try (KafkaStreams streams = new KafkaStreams(topology, settings)) {
      streams.setUncaughtExceptionHandler(
          error -> {
            error.printStackTrace();
            Runtime.getRuntime().halt(1);
            return null;
          });
      streams.start();
      DONE.await();
      System.in.readAllBytes();
      streams.close();
      streams.cleanUp();
    }
  }
}
