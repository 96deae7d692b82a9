"""One matrix in one window: kept exactly at first, and sketched once that is smaller."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self, TypeVar

from sketches import CorruptSketchError, DistinctKeys, ExactMatrix, Sketch, Updates
from sketches.core import Array, arrays_under, restore, spec_of

_Sketch = TypeVar("_Sketch", bound=Sketch)


class MatrixPlan:
    """The sketches to keep for one matrix, and how long the matrix can stay exact.

    A leaf is a plain sketch, which is not built of others. Its spec is a text that names its kind
    and parameters. Leaves with equal specs are kept once.
    """

    def __init__(self, sketches: Iterable[Sketch], seed: int, min_exact_bytes: int = 0) -> None:
        self.seed = seed
        self.leaves = {leaf.spec: leaf for sketch in sketches for leaf in sketch.leaves()}
        #: Counts distinct entries, so that the metrics can say how large the exact matrix would be.
        #: If an estimate already has such a counter, it is reused.
        self.entry_counter = DistinctKeys("entries", epsilon=0.1, seed=seed)
        for leaf in self.leaves.values():
            if isinstance(leaf, DistinctKeys) and leaf.parameters["of"] == "entries":
                self.entry_counter = leaf
        if not all(leaf.needs_each_update for leaf in self.leaves.values()):
            self.leaves[self.entry_counter.spec] = self.entry_counter
        #: The leaves that can be built later, from the exact matrix.
        self.deferred = {s: leaf for s, leaf in self.leaves.items() if not leaf.needs_each_update}
        #: The leaves that must see every update as it comes, such as a sample of updates.
        self.direct = {s: leaf for s, leaf in self.leaves.items() if leaf.needs_each_update}
        sketched = sum(leaf.max_nbytes for leaf in self.deferred.values())
        #: The matrix stays exact while it takes no more than this many bytes.
        self.exact_budget = max(sketched, min_exact_bytes) if self.deferred else 0
        self.max_nbytes = self.exact_budget + sum(leaf.max_nbytes for leaf in self.direct.values())
        self.needs_positions = any(leaf.needs_positions for leaf in self.leaves.values())


class MatrixSummary:
    """All that is kept of one matrix in one window: its exact entries, or its sketches.

    Whether it is still exact depends only on which entries were updated. So the result is the same
    however the updates were split into batches or partitions.
    """

    def __init__(self, plan: MatrixPlan) -> None:
        self.plan = plan
        self.updates = 0
        self.exact = ExactMatrix(seed=plan.seed) if plan.deferred else None
        #: Whether some updates came before the config named this matrix.
        self.lacks_input = False
        #: The specs of the sketches that missed some updates, because the config added them later.
        self._lacking: set[str] = set()
        self._sketches = {spec: leaf.empty() for spec, leaf in plan.direct.items()}
        self._built_from_exact: dict[str, Sketch] = {}

    @property
    def nbytes(self) -> int:
        exact = 0 if self.exact is None else self.exact.nbytes
        return exact + sum(sketch.nbytes for sketch in self._sketches.values())

    @property
    def entries(self) -> int:
        """About how many distinct entries were updated. An upper bound if nothing counts them."""
        if self.exact is not None:
            return len(self.exact)
        if not self.plan.deferred:
            return self.updates
        return round(self.sketch(self.plan.entry_counter).count().value)

    def nbytes_of(self, specs: Collection[str]) -> int:
        """The bytes that these leaves take now, with the exact matrix if it stands in for any."""
        held = [self._sketches[spec].nbytes for spec in specs if spec in self._sketches]
        uses_exact = self.exact is not None and len(held) < len(specs)
        return sum(held) + (self.exact.nbytes if self.exact is not None and uses_exact else 0)

    def sketch(self, blank: _Sketch) -> _Sketch:
        """The filled sketch for an empty one of the plan. It is shared, so do not change it."""
        return blank.with_leaves(self._leaf)

    def covers(self, specs: Collection[str]) -> bool:
        """Whether these leaves have seen all of this summary's input."""
        return not self.lacks_input and self._lacking.isdisjoint(specs)

    def update(self, updates: Updates) -> None:
        if not len(updates):
            return
        self.updates += len(updates)
        for spec, leaf in self.plan.direct.items():
            if leaf.needs_positions and updates.positions is None:
                self._lacking.add(spec)  # these were stored before the config asked for a sample
            else:
                self._sketches[spec].update(updates)
        self._add_entries(updates)

    def merge(self, other: Self) -> None:
        self.updates += other.updates
        self.lacks_input |= other.lacks_input
        self._lacking |= other._lacking
        if other.exact is None:
            self._switch_to_sketches()
        elif len(other.exact):
            self._add_entries(other.exact.entries())
        for spec, sketch in other._sketches.items():
            self._sketches[spec].merge(sketch)

    def dump(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """The state to store, as plain data and arrays.

        The arrays may not be copies, so a later update can change them.
        """
        sketches = [*self._sketches.values(), *([] if self.exact is None else [self.exact])]
        meta = {
            "updates": self.updates,
            "lacks_input": self.lacks_input,
            "sketches": [sketch.description() for sketch in sketches],
            "lacking": [n for n, sketch in enumerate(sketches) if sketch.spec in self._lacking],
            "exact": self.exact is not None,
        }
        arrays = {
            f"{number}/{name}": array
            for number, sketch in enumerate(sketches)
            for name, array in sketch.to_arrays().items()
        }
        return meta, arrays

    def load(self, meta: Mapping[str, Any], arrays: dict[str, Array]) -> None:
        """Fill an empty summary from the output of `dump`, which may be from an older config.

        Raises CorruptSketchError if the stored data does not fit.
        """
        self.updates = int(meta["updates"])
        self.lacks_input = bool(meta["lacks_input"])
        descriptions = list(meta["sketches"])
        blank_exact = self.exact
        self.exact = None
        self._sketches = {}
        if meta["exact"]:
            description = descriptions.pop()
            if blank_exact is not None:
                exact = restore(description, arrays_under(str(len(descriptions)), arrays))
                if not isinstance(exact, ExactMatrix) or exact.spec != blank_exact.spec:
                    raise CorruptSketchError("the stored exact matrix does not fit this config")
                self.exact = exact
        elif not self.updates:
            self.exact = blank_exact
        stored = {spec_of(description): n for n, description in enumerate(descriptions)}
        for spec, leaf in (self.plan.leaves if self.exact is None else self.plan.direct).items():
            if (number := stored.get(spec)) is None:
                self._sketches[spec] = leaf.empty()
            else:
                own_arrays = arrays_under(str(number), arrays)
                self._sketches[spec] = restore(descriptions[number], own_arrays)
            if self.updates and (number is None or number in meta["lacking"]):
                self._lacking.add(spec)

    def _add_entries(self, updates: Updates) -> None:
        if self.exact is not None:
            self._built_from_exact = {}
            taken = self.exact.update_within(updates, self.plan.exact_budget)
            if self.exact.nbytes <= self.plan.exact_budget:
                return
            self._switch_to_sketches()
            if taken == len(updates):
                return
            updates = updates.take(slice(taken, None))
        for spec in self.plan.deferred:
            self._sketches[spec].update(updates)

    def _switch_to_sketches(self) -> None:
        if self.exact is not None:
            entries = self.exact.entries()
            for spec, leaf in self.plan.deferred.items():
                self._sketches[spec] = leaf.empty().update(entries)
            self.exact = None
            self._built_from_exact = {}

    def _leaf(self, blank: Sketch) -> Sketch:
        spec = blank.spec
        if self.exact is None or spec in self._sketches:
            return self._sketches[spec]
        if spec not in self._built_from_exact:
            self._built_from_exact[spec] = blank.empty().update(self.exact.entries())
        return self._built_from_exact[spec]
