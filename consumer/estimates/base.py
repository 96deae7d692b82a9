"""The contract between a kind of estimate and the rest of the service.

A kind is a subclass of `Estimate` with two methods. `sketches` says which sketches to keep for each
window. `evaluate` reads them through a `View` and returns an `Answer`. The service does the rest:
it updates, stores and merges the sketches, and publishes the answers.

A kind that learns from earlier windows is a subclass of `Learner`. `kinds/distinct.py` is a short
example of a kind, and `registry` explains how kinds are found.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar

from pydantic import Field

from consumer.config.base import Section, Span
from consumer.config.input import InputConfig
from consumer.config.matrices import Axis, MatrixConfig
from consumer.decode.key_types import describe_keys
from consumer.windows.summary import Summary
from sketches import ExactMatrix, Sketch
from sketches.core import Array

_Sketch = TypeVar("_Sketch", bound=Sketch)


@dataclass(frozen=True, slots=True)
class Setting:
    """The parts of the config, outside its own options, that an estimate may read."""

    #: The config's matrices, by name.
    matrices: Mapping[str, MatrixConfig]
    #: Give this to every sketch that takes a seed. Only sketches with one seed can be merged.
    seed: int
    #: The length of a window in nanoseconds, or None for `size: all`.
    window_size: int | None
    #: The config's `input` section.
    input: InputConfig

    def matrix(self, name: str) -> MatrixConfig:
        """The config of the matrix with this name. Raises ValueError if there is none."""
        if name not in self.matrices:
            raise ValueError(f"no matrix is named {name!r}; there is {', '.join(self.matrices)}")
        return self.matrices[name]

    def key_type(self, axis: Axis) -> str:
        """The type of an axis's keys, such as "ip", or "ip and label" for a pair.

        The keys of two axes can match only if their types are equal.
        """
        return describe_keys(axis, self.input)


class Need(NamedTuple):
    """A request to keep one sketch of one matrix. `Estimate.sketches` returns these."""

    #: The name of the matrix whose updates go into the sketch.
    matrix: str
    #: An empty sketch. It is only a template: each window gets its own copy.
    sketch: Sketch


@dataclass(frozen=True, slots=True)
class Answer:
    """What `Estimate.evaluate` returns for one window."""

    #: Becomes the message's `result`, as JSON. It may hold dicts, lists, tuples, dataclasses and
    #: NumPy values.
    result: Any
    #: Data that is too large for a message, such as factors. Users get it from `--arrays` or from
    #: the HTTP API.
    arrays: dict[str, Array] = field(default_factory=dict)


class Model(Protocol):
    """What a `Learner` has learnt. Any object with this method can be a model."""

    def to_bytes(self) -> bytes:
        """The model in a form that `Learner.load_model` can read after a restart."""


@dataclass
class View:
    """The data that an estimate reads: one window, or the sum of the windows of an `over` span.

    Other estimates share the same sketches and matrices, so do not change them. To merge or
    subtract sketches, copy them first.
    """

    setting: Setting
    #: All that is kept of the window. Read it through `exact` and `sketch`.
    summary: Summary
    #: What `Estimate.sketches` returned. These sketches are the empty templates.
    needs: Mapping[str, Need]
    #: The window's start in nanoseconds since the epoch, or None for `size: all`. For a span, this
    #: is the start of its last window.
    start: int | None
    #: False while the window is open, so that more events are expected.
    final: bool
    #: False if some input is known to be missing. Late events are counted in `dropped` instead.
    complete: bool
    #: Set by the service. Use `previous`, which calls this once.
    find_previous: Callable[[], "View | None"] = lambda: None
    #: For a `Learner`: the model that `learn` returned last. None before the first window.
    model: Any = None
    #: How many events belong to this window or span, but came too late to be counted.
    dropped: int = 0

    def exact(self, matrix: str) -> ExactMatrix | None:
        """The named matrix entry by entry, or None if it is only kept as sketches.

        A matrix is kept exactly while that takes less memory than its sketches. Use it to give an
        answer with no error. That is optional, because `sketch` works in both cases.
        """
        return self.summary.matrices[matrix].exact

    def sketch(self, role: str, kind: type[_Sketch]) -> _Sketch:
        """The sketch that `Estimate.sketches` asked for under `role`, with this view's updates.

        `kind` is the class of that sketch. If the matrix is still exact, the sketch is built from
        it now. Raises KeyError for a role that was not asked for.
        """
        matrix, blank = self.needs[role]
        sketch = self.summary.matrices[matrix].sketch(blank)
        assert isinstance(sketch, kind)
        return sketch

    @cached_property
    def previous(self) -> "View | None":
        """The window or span just before this one, or None if this is the first that is kept.

        It may hold no updates. An estimate that reads it should set `reads_previous`.
        """
        return self.find_previous()


class Estimate(Section):
    """The base class of every kind of estimate. An instance is one entry under `estimates`.

    This is a frozen pydantic model. A kind declares its options as fields, and they are checked
    when the config is loaded. An estimate keeps no state of its own.
    """

    #: The name under which the class is registered, such as "top".
    kind: str
    #: The name of the matrix to read.
    matrix: str
    #: The error that the user accepts. None means the kind's own default.
    epsilon: float | None = Field(None, gt=0, lt=1)
    #: The chance that the error is larger than stated.
    delta: float = Field(0.05, gt=0, lt=1)
    #: Read the sum of the windows in this many nanoseconds, or of "all". None means one window.
    over: Span | None = None
    #: Set this in a kind that reads `View.previous`. Its answer is then published again when the
    #: previous window is corrected.
    reads_previous: ClassVar[bool] = False

    def derived_matrices(self, setting: Setting) -> dict[str, MatrixConfig]:
        """Further matrices that this estimate needs, and that the config does not list. Optional.

        They are added to the config's `matrices`, so `sketches` can name them. Put into each name
        all that sets the matrix apart, because stored state knows a matrix by its name.
        """
        return {}

    @abstractmethod
    def sketches(self, setting: Setting) -> dict[str, Need]:
        """The sketches to keep for each window, by role.

        A role is a name that you choose, and later give to `View.sketch`. Estimates that ask for
        equal sketches of one matrix share them, so they cost memory once.

        This is called several times and in every process, first when the config is loaded. It must
        always return the same sketches. Raise ValueError for options that cannot work: the user
        sees its text as an error in the config.
        """

    @abstractmethod
    def evaluate(self, view: View) -> Answer:
        """The answer for one window or span.

        This is called many times for one window: while it is open, when it becomes final, and after
        each correction. The window may be empty. Other messages wait for this call, so it must not
        block on the network or the disk.

        If it raises, the service logs and counts the failure and still publishes the other
        estimates. `matsketch estimate` stops.
        """

    def lower_bound(self, setting: Setting) -> float | None:
        """The bytes that any one-pass method needs for this answer, ignoring constant factors.

        Optional, and only shown by `matsketch plan`. None means that no bound is known.
        """
        return None

    def accuracy(self) -> dict[str, Any]:
        """`delta` and `epsilon` as keyword arguments for a sketch.

        `epsilon` is left out unless the user set it, so that the sketch uses its own default.
        """
        return {"delta": self.delta} | ({"epsilon": self.epsilon} if self.epsilon else {})


class Learner(Estimate):
    """An estimate that compares each window with a model learnt from the earlier ones.

    `evaluate` finds the model in `view.model`. The service stores the model, so it survives a
    restart.
    """

    #: Set this to also be taught the empty windows of `window.empty: publish`.
    learns_empty_windows: ClassVar[bool] = False

    @abstractmethod
    def learn(self, view: View) -> Model | None:
        """Learn from this window and return the model. It may be `view.model`, changed in place.

        This is called once for each window, in time order, when the window first becomes final. It
        comes after `evaluate`, so a window is judged before it is learnt. It is not called again
        for a correction.
        """

    def model_nbytes(self, setting: Setting) -> int:
        """The most memory that the model takes. Optional: it counts against `memory_limit`."""
        return 0

    @abstractmethod
    def load_model(self, data: bytes) -> Model:
        """Rebuild a model from the bytes that its `to_bytes` returned.

        The estimate's options may have changed since the model was stored.
        """
