"""The contract between a kind of estimate and the rest of the service."""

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
    """What an estimate may know of the rest of the config."""

    matrices: Mapping[str, MatrixConfig]
    seed: int
    #: In nanoseconds; None for `size: all`.
    window_size: int | None
    input: InputConfig

    def matrix(self, name: str) -> MatrixConfig:
        if name not in self.matrices:
            raise ValueError(f"no matrix is named {name!r}; there is {', '.join(self.matrices)}")
        return self.matrices[name]

    def key_type(self, axis: Axis) -> str:
        """Such as "ip" or "ip and label". The keys of two axes can match only if this is equal."""
        return describe_keys(axis, self.input)


class Need(NamedTuple):
    """A blank sketch, and the matrix whose updates it is to be given."""

    matrix: str
    sketch: Sketch


@dataclass(frozen=True, slots=True)
class Answer:
    #: Becomes the message's `result`. It may hold dataclasses, tuples and NumPy values.
    result: Any
    #: What is too large for a message, for `--arrays` and `/api/`.
    arrays: dict[str, Array] = field(default_factory=dict)


class Model(Protocol):
    def to_bytes(self) -> bytes: ...


@dataclass
class View:
    """One window, or one `over` span, as an estimate sees it. Nothing in it may be changed."""

    setting: Setting
    summary: Summary
    needs: Mapping[str, Need]
    #: Of the (last) window, in nanoseconds; None for `size: all`.
    start: int | None
    final: bool
    #: Whether no input is missing, late events aside.
    complete: bool
    find_previous: Callable[[], "View | None"] = lambda: None
    #: What a `Learner` has learnt from earlier windows, if anything.
    model: Any = None
    #: How many events of this time came too late to be counted.
    dropped: int = 0

    def exact(self, matrix: str) -> ExactMatrix | None:
        """The matrix itself, while it is smaller than its sketches."""
        return self.summary.matrices[matrix].exact

    def sketch(self, role: str, kind: type[_Sketch]) -> _Sketch:
        """The filled sketch that `Estimate.sketches` asked for under this role."""
        matrix, blank = self.needs[role]
        sketch = self.summary.matrices[matrix].sketch(blank)
        assert isinstance(sketch, kind)
        return sketch

    @cached_property
    def previous(self) -> "View | None":
        """The window or span just before, which may be empty. None before the first."""
        return self.find_previous()


class Estimate(Section):
    """One entry of the config's `estimates`. A kind adds its options as fields."""

    kind: str
    matrix: str
    #: None stands for the kind's own default.
    epsilon: float | None = Field(None, gt=0, lt=1)
    delta: float = Field(0.05, gt=0, lt=1)
    over: Span | None = None
    #: Whether it reads `View.previous`. It is then published again when that is corrected.
    reads_previous: ClassVar[bool] = False

    @abstractmethod
    def sketches(self, setting: Setting) -> dict[str, Need]:
        """The sketches to keep, by role. Raises ValueError for options that cannot work.

        Parts of equal shape on one matrix are kept once, whichever estimates ask for them.
        """

    @abstractmethod
    def evaluate(self, view: View) -> Answer: ...

    def lower_bound(self, setting: Setting) -> float | None:
        """The bytes that any one-pass method needs, constants aside, where a bound is known."""
        return None

    def accuracy(self) -> dict[str, Any]:
        """Keyword arguments for a sketch, leaving its default epsilon unless one was set."""
        return {"delta": self.delta} | ({"epsilon": self.epsilon} if self.epsilon else {})


class Learner(Estimate):
    """An estimate that also depends on the windows before, through a model of them."""

    @abstractmethod
    def learn(self, view: View) -> Model | None:
        """The model after this window. It may be `view.model`, changed in place.

        Called after `evaluate`, once per window, in time order, when the window is first final.
        """

    @abstractmethod
    def load_model(self, data: bytes) -> Model:
        """The inverse of the model's `to_bytes`."""
