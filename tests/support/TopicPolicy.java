import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses segment settings, as serverless clusters do, and any topic that a test has banned. */
public class TopicPolicy implements CreateTopicPolicy {
    @Override
    public void validate(RequestMetadata request) {
        if (request.topic().startsWith("__")) {
            return; // the broker's own
        }
        for (String name : request.configs().keySet()) {
            if (name.startsWith("segment.")) {
                throw new PolicyViolationException(name + " cannot be set on this cluster");
            }
        }
        Path bans = Path.of(System.getProperty("bans"));
        if (Files.exists(bans.resolve(request.topic()))) {
            throw new PolicyViolationException("this topic is not allowed");
        }
        boolean compacted = request.configs().containsKey("cleanup.policy");
        if (compacted && Files.exists(bans.resolve(request.topic() + ".compact"))) {
            throw new PolicyViolationException("cleanup.policy cannot be set on this cluster");
        }
    }

    @Override
    public void configure(Map<String, ?> settings) {}

    @Override
    public void close() {}
}
