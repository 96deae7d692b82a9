"""A checkpoint described for people, without the config that wrote it."""

from typing import Any

from consumer.common.times import format_time
from consumer.config.base import format_duration
from consumer.state.envelope import version_of
from consumer.state.position import NEVER, NO_EPOCH
from consumer.state.snapshot import Snapshot, reading_a_window
from consumer.windows import Summary
from sketches import Totals
from sketches.core import arrays_under, restore


def describe(data: bytes) -> dict[str, Any]:
    snapshot = Snapshot.from_bytes(data)
    position = snapshot.position
    size = snapshot.fingerprint.window
    windows = [
        {
            "start": format_time(start) if size else None,
            "closed": start < position.closed_before,
            "updates": updates,
            "matrices": _matrices(blob),
        }
        for (start, updates), blob in zip(snapshot.outline.windows, snapshot.blobs, strict=False)
    ]
    return {
        "format": version_of(data),
        "bytes": len(data),
        "topic": position.topic,
        "partition": position.partition,
        "topic_id": position.topic_id,
        "offset": position.offset,
        "leader_epoch": None if position.leader_epoch == NO_EPOCH else position.leader_epoch,
        "events": position.events,
        "late_events": position.late_events,
        "watermark": _time(position.watermark),
        "gaps": [{"start": _time(gap.start), "end": _time(gap.end)} for gap in position.gaps],
        "window_size": format_duration(size) if size else "all",
        "estimates": list(snapshot.fingerprint.estimates),
        "windows": windows,
    }


def _time(nanoseconds: int) -> str | None:
    return format_time(nanoseconds) if nanoseconds > NEVER else None


def _matrices(blob: bytes) -> dict[str, Any]:
    matrices = {}
    with reading_a_window():
        meta, arrays = Summary.unpack(blob)
        for m, (name, stored) in enumerate(meta.items()):
            sketches = [
                restore(description, arrays_under(f"{m}/{n}", arrays))
                for n, description in enumerate(stored["sketches"])
            ]
            matrices[name] = {
                "updates": stored["updates"],
                "sum": next((s.sum() for s in sketches if isinstance(s, Totals)), None),
                "sketches": [
                    # The seed may be private.
                    {"kind": s.kind, "bytes": s.nbytes}
                    | {key: value for key, value in s.parameters.items() if key != "seed"}
                    for s in sketches
                ],
            }
    return matrices
