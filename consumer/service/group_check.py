"""Refuses to start in a consumer group that belongs to a pipeline on other topics.

Two such pipelines would share one state topic, and each would publish the sum of both.
"""

import time
from collections.abc import Collection

from consumer.common.errors import UsageError
from consumer.kafka import group
from consumer.kafka.cluster import Cluster

# Between the two rounds of a cooperative rebalance, a topic may have no owner for a moment.
_ATTEMPTS = 4
_PAUSE_SECONDS = 1.0


def require_own_group(cluster: Cluster) -> None:
    """Raise UsageError if the group reads none of this config's input topics.

    One topic in common is enough, so topics can be added and removed, also one pod at a time.
    Blocks on Kafka, and may raise UnavailableError.
    """
    config = cluster.clients.config
    own = set(config.input_topics)
    for attempt in range(_ATTEMPTS):
        time.sleep(_PAUSE_SECONDS if attempt else 0)
        assigned = {p.topic for member in group.members(cluster) or () for p in member.partitions}
        if assigned & own:
            return
        if not assigned:
            break
    else:
        raise _refusal(config.group, "has running members that read", assigned, own)
    committed = group.committed_topics(cluster)
    if committed and not committed & own:
        raise _refusal(config.group, "holds the state of a pipeline on", committed, own)


def _refusal(name: str, evidence: str, theirs: Collection[str], own: Collection[str]) -> UsageError:
    return UsageError(
        f"the group {name} {evidence} {', '.join(sorted(theirs))}, but kafka.input_topics is "
        f"{', '.join(sorted(own))}. Give each pipeline its own kafka.group. To move one pipeline "
        "to other topics and keep its state, first run it with both the old and the new topics"
    )
