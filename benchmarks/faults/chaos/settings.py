"""The pipeline under test, and the limit that it must keep. Times are in seconds."""

PARTITIONS = 8
STATE_PARTITIONS = 4
EVENTS_PER_SECOND = 400
WINDOW = 10
RETAIN = 18
LONGEST_PAUSE = 60

#: Laid over the config of the fault tests, which has the estimates volume, talkers and energy.
CONFIG = {
    "interval": "1s",
    "window": {
        "size": WINDOW,
        "grace": 5,
        "idle": "5s",
        "retain": RETAIN,
        "late": "count",
        "empty": "publish",
    },
    "estimates": {"ever": {"kind": "totals", "matrix": "traffic", "over": "all"}},
}
# Compacted eagerly, so that older copies of the state are soon gone.
STATE_TOPIC = {"cleanup.policy": "compact", "segment.ms": 20_000, "min.cleanable.dirty.ratio": 0.01}
# A message's time is then when the broker stored it, and not when the merger first tried to send.
OUTPUT_TOPIC = {"message.timestamp.type": "LogAppendTime"}
