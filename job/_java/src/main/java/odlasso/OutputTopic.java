package odlasso;

import java.io.Serializable;

/**
 * Where a sink writes. job/_flink/plan.py makes the prefixes of its transactional ids.
 *
 * @param formerPrefix the one that earlier releases gave this sink
 */
public record OutputTopic(String name, boolean isCompacted, String prefix, String formerPrefix)
        implements Serializable {}
