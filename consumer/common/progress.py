"""The state of the pipeline's output, as the probes, the API and the metrics report it."""

from typing import Literal, NamedTuple, get_args

State = Literal["starting", "current", "waiting", "catching_up", "behind", "stalled"]
Cause = Literal["merger_failing", "merger_stuck", "no_input_topic", "no_worker", "worker_stuck"]
CAUSES: tuple[Cause, ...] = get_args(Cause)


class Progress(NamedTuple):
    """Whether the output is up to date, and if it is not, why."""

    state: State
    #: One line for an operator, or None if the state needs no explanation.
    detail: str | None = None
    #: Set only in the state "stalled".
    cause: Cause | None = None
    stalled_seconds: float = 0.0
