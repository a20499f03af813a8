import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.StreamReadFeature;
import com.fasterxml.jackson.core.io.NumberInput;
import com.sun.management.OperatingSystemMXBean;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.management.ManagementFactory;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.Properties;
import java.util.Scanner;
import java.util.concurrent.CompletableFuture;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.ContextualProcessor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * The CUSUM of cusum.py for each message key, in Kafka Streams. Its arguments are those of the other peers.
 *
 * <p>For each line of its input it reads the topic anew, and prints the messages per CPU-second. So every pass
 * but the first runs on compiled code.
 */
public class StreamsCusum extends ContextualProcessor<byte[], byte[], byte[], byte[]> {
    static final double THRESHOLD = 25.0;
    static final long WARM_UP = 20_000;
    static final JsonFactory JSON = JsonFactory.builder().enable(StreamReadFeature.USE_FAST_DOUBLE_PARSER).build();

    static long count, seen, startNs;
    static CompletableFuture<Double> rate;
    KeyValueStore<byte[], byte[]> store;

    public static void main(String[] arguments) throws Exception {
        count = Long.parseLong(arguments[2]);
        Scanner requests = new Scanner(System.in);
        for (int pass = 0; requests.hasNextLine(); pass++) {
            requests.nextLine();
            seen = 0;
            rate = new CompletableFuture<>();
            Properties settings = settings(arguments[0], arguments[1] + ".streams" + pass);
            try (KafkaStreams streams = new KafkaStreams(topology(arguments[1]), settings)) {
                streams.setStateListener((state, before) -> {
                    if (state == KafkaStreams.State.ERROR) {
                        rate.completeExceptionally(new IllegalStateException("Kafka Streams has failed"));
                    }
                });
                streams.start();
                rate.get();
            }
            System.out.println(rate.get());
        }
    }

    static Topology topology(String topic) {
        var store = Stores.keyValueStoreBuilder(
                Stores.inMemoryKeyValueStore("w"), Serdes.ByteArray(), Serdes.ByteArray());
        return new Topology()
                .addSource("readings", topic)
                .addProcessor("cusum", StreamsCusum::new, "readings")
                .addStateStore(store.withCachingEnabled(), "cusum")
                .addSink("alarms", topic + ".alarms", "cusum");
    }

    /** For throughput: at least once, large fetches and batches, and few commits. */
    static Properties settings(String bootstrap, String name) {
        Properties settings = new Properties();
        settings.put("bootstrap.servers", bootstrap);
        settings.put("application.id", name);
        settings.put("state.dir", "streams-state");
        settings.put("default.key.serde", Serdes.ByteArraySerde.class);
        settings.put("default.value.serde", Serdes.ByteArraySerde.class);
        settings.put("processing.guarantee", "at_least_once");
        settings.put("commit.interval.ms", 30_000);
        settings.put("statestore.cache.max.bytes", 64 << 20);
        settings.put("buffered.records.per.partition", 20_000);
        settings.put("consumer.max.poll.records", 10_000);
        settings.put("consumer.fetch.min.bytes", 100_000);
        settings.put("consumer.receive.buffer.bytes", -1);
        settings.put("consumer.check.crcs", false); // nor does confluent-kafka
        settings.put("producer.batch.size", 200_000);
        settings.put("producer.compression.type", "lz4");
        return settings;
    }

    @Override
    public void init(ProcessorContext<byte[], byte[]> context) {
        super.init(context);
        store = context.getStateStore("w");
    }

    @Override
    public void process(Record<byte[], byte[]> reading) {
        byte[] saved = store.get(reading.key());
        ByteBuffer before = ByteBuffer.wrap(saved == null ? new byte[16] : saved);
        double z = (valueIn(reading.value()) - 50) / 1.74, still = Math.exp(-z * z / 4);
        double up = Math.max(0, before.getDouble() + 1.263 * (Math.exp(-(z - 1) * (z - 1) / 4) - still));
        double down = Math.max(0, before.getDouble() + 1.263 * (Math.exp(-(z + 1) * (z + 1) / 4) - still));
        store.put(reading.key(), ByteBuffer.allocate(16).putDouble(up).putDouble(down).array());
        if (Math.max(up, down) > THRESHOLD) {
            context().forward(reading);
        }
        if (++seen == WARM_UP) {
            startNs = cpuNs();
        } else if (seen == WARM_UP + count) {
            rate.complete(count * 1e9 / (cpuNs() - startNs));
        }
    }

    /** Of line protocol whose first field is the number. It checks nothing, and reads neither quality nor time. */
    static double valueInLine(byte[] line) {
        int start = 0;
        while (line[start] != ' ' || line[start - 1] == '\\') {
            start++;
        }
        while (line[start++] != '=') {}
        int stop = start;
        while (line[stop] != ',') {
            stop++;
        }
        return NumberInput.parseDouble(new String(line, start, stop - start, StandardCharsets.ISO_8859_1), true);
    }

    static double valueIn(byte[] message) {
        if (message[0] != '{') {
            return valueInLine(message);
        }
        try (JsonParser parser = JSON.createParser(message)) {
            parser.nextToken();
            for (String name = parser.nextFieldName(); name != null; name = parser.nextFieldName()) {
                parser.nextToken();
                if (name.equals("value")) {
                    return parser.getDoubleValue();
                }
                parser.skipChildren();
            }
            throw new IOException("a message has no value");
        } catch (IOException error) {
            throw new UncheckedIOException(error);
        }
    }

    static long cpuNs() {
        return ((OperatingSystemMXBean) ManagementFactory.getOperatingSystemMXBean()).getProcessCpuTime();
    }
}
