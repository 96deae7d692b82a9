"""Works out which sketches a config needs."""

from collections.abc import Collection, Mapping
from typing import Any

from consumer.estimates.base import Need
from consumer.estimates.config import Config
from consumer.windows.matrix_summary import MatrixPlan, MatrixSummary
from consumer.windows.summary import Summary
from sketches import Updates
from sketches.core import Array, arrays_under

# A matrix with `fields` stays exact at least up to this size. An exact entry takes ten times the
# bytes of its value, because its keys are stored too. Without this minimum, a table would be
# sketched while it still has fewer rows than its sketch.
_SMALL_TABLE_BYTES = 256 * 1024


class SketchPlan:
    """The sketches that a config's estimates need. It makes and restores each window's `Summary`.

    A sketch may be built of several plain sketches, called its leaves. A leaf's spec is a text that
    names its kind and parameters. Leaves of one matrix with equal specs are kept once.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        #: For each estimate, its empty sketches by role.
        self.needs = {
            name: estimate.sketches(config.setting) for name, estimate in config.estimates.items()
        }
        #: For each estimate, the specs of the leaves that it reads, by matrix.
        self.reads = {name: _specs_by_matrix(needs) for name, needs in self.needs.items()}
        wanted = [need for needs in self.needs.values() for need in needs.values()]
        #: The plan of each matrix that some estimate reads. Other matrices are not kept.
        self.plans = {
            name: MatrixPlan(own, config.seed, _SMALL_TABLE_BYTES if matrix.fields else 0)
            for name, matrix in config.matrices.items()
            if (own := [sketch for of, sketch in wanted if of == name])
        }

    @property
    def needs_positions(self) -> bool:
        """Whether some sketch needs each update's position in the input, as a sample does."""
        return any(plan.needs_positions for plan in self.plans.values())

    @property
    def max_nbytes(self) -> int:
        """The memory to plan for, for one window of one partition."""
        return sum(plan.max_nbytes for plan in self.plans.values())

    def warm_up(self) -> None:
        """Compile or load the kernels that updates will need. Compiling blocks for a long time."""
        update = Updates([0], [0], positions=[0])
        for plan in self.plans.values():
            summary = MatrixSummary(plan)
            summary.update(update)
            summary.dump()
            for leaf in plan.deferred.values():
                summary.sketch(leaf).to_arrays()

    def new_summary(self) -> Summary:
        return Summary({name: MatrixSummary(plan) for name, plan in self.plans.items()})

    def restore_summary(
        self,
        meta: Mapping[str, Any],
        arrays: dict[str, Array],
        topic: str | None = None,
        unusable: Collection[str] = (),
    ) -> Summary:
        """Rebuild a summary from the output of `Summary.dump`, which may be from an older config.

        Stored sketches that this config does not need are dropped. Sketches that it adds are marked
        as missing some input, and so are the matrices named in `unusable`. `topic` is the input
        topic that the summary was made from, if that is known.
        """
        summary = self.new_summary()
        for number, (name, stored) in enumerate(meta.items()):
            if name in self.plans and name not in unusable:
                summary.matrices[name].load(stored, arrays_under(str(number), arrays))
        self.mark_missing(summary, meta.keys() - set(unusable), topic)
        return summary

    def mark_missing(self, summary: Summary, kept: Collection[str], topic: str | None) -> None:
        """Mark the matrices outside `kept` as missing input, unless they do not read `topic`."""
        for name in self.plans.keys() - set(kept):
            topics = self._config.matrices[name].topics
            summary.matrices[name].lacks_input |= not (topic and topics) or topic in topics

    def events_in(self, summary: Summary) -> int:
        """The least number of events that a summary holds: the most that any one matrix has.

        An event gives a matrix one update, or one for each of its `fields`.
        """
        return max(
            -(-matrix.updates // len(self._config.matrices[name].fields or [name]))
            for name, matrix in summary.matrices.items()
        )

    def summary_from_bytes(self, data: bytes) -> Summary:
        return self.restore_summary(*Summary.unpack(data))


def _specs_by_matrix(needs: Mapping[str, Need]) -> dict[str, frozenset[str]]:
    specs: dict[str, frozenset[str]] = {}
    for matrix, blank in needs.values():
        specs[matrix] = specs.get(matrix, frozenset()) | {leaf.spec for leaf in blank.leaves()}
    return specs
