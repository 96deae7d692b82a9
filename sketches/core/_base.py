"""The verbs that every sketch shares."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from copy import deepcopy
from functools import cached_property
from statistics import NormalDist
from types import MappingProxyType, UnionType
from typing import Any, ClassVar, Self, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from sketches.core._errors import CorruptSketchError, MismatchedSketchError, NewerFormatError
from sketches.core._kernels import Array
from sketches.core._storage import MAX_BYTES, pack_arrays, unpack_arrays
from sketches.core._updates import KeysLike, Updates

Layout = dict[str, tuple[tuple[int, ...], DTypeLike]]

#: The name and type of each setting in a stored shape.
Settings = dict[str, type | UnionType]

_KINDS: dict[str, type["Sketch"]] = {}
MAX_STORED = 1e300
_MAX_NESTING = 3
_MAX_PARTS = 16


class Sketch(ABC):
    """A small summary of a matrix that arrives as updates.

    A subclass's constructor turns accuracy parameters into raw sizes and passes them, with the
    seed, to this one. They are its *shape*: plain JSON data, stored with the sketch, and all that
    its methods may rely on. Sketches merge only when kind and shape agree.

    A sketch of fixed size declares its arrays in `_layout` and fills them in `_update`. One whose
    state is something else also overrides `_reset`, `_merge`, `_dump`, `_load` and `nbytes`.
    """

    #: Whether an update and its negative cancel exactly.
    linear: ClassVar[bool] = True
    #: Whether feeding each entry's sum would be wrong, so that it must see the updates themselves.
    needs_each_update: ClassVar[bool] = False
    needs_positions: ClassVar[bool] = False
    kind: ClassVar[str]
    _settings: ClassVar[Settings | None] = None

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls.kind = kind
            _KINDS[kind] = cls

    def __init__(self, **shape: Any) -> None:
        self._shape = _plain(shape)
        self._reset()

    def update(
        self,
        rows: Updates | KeysLike,
        cols: KeysLike | None = None,
        values: ArrayLike | None = None,
    ) -> Self:
        """Add a batch, given as `Updates` or as its rows, cols and values."""
        if not isinstance(rows, Updates):
            if cols is None:
                raise TypeError("update() takes an Updates, or rows, cols and values")
            rows = Updates(rows, cols, values)
        if len(rows):
            self._update(rows)
        return self

    def merge(self, other: Self) -> Self:
        """Add another sketch to this one, as if its updates had been given here."""
        self._require_same_shape(other)
        self._merge(other)
        return self

    def to_bytes(self) -> bytes:
        return pack_arrays(self.description(), self._dump())

    @classmethod
    def from_bytes(cls, data: bytes, *, max_bytes: int = MAX_BYTES) -> Self:
        """Read what `to_bytes` wrote. `Sketch.from_bytes` reads any kind.

        A sketch whose arrays would exceed `max_bytes` is refused before they are unpacked.
        """
        sketch = restore(*unpack_arrays(data, max_bytes))
        if not isinstance(sketch, cls):
            raise MismatchedSketchError(f"expected {cls.__name__}, found {type(sketch).__name__}")
        return sketch

    @property
    def nbytes(self) -> int:
        """The memory that the sketch's state takes now."""
        return sum(array.nbytes for array in self._arrays.values())

    @property
    def max_nbytes(self) -> int:
        """The memory to plan for, however many updates arrive."""
        return self.nbytes

    def empty(self) -> Self:
        """A sketch of the zero matrix that merges with this one."""
        sketch = type(self).__new__(type(self))
        sketch._shape, sketch.spec = self._shape, self.spec
        sketch._reset()
        return sketch

    def copy(self) -> Self:
        return self.empty().merge(self)

    @property
    def parameters(self) -> Mapping[str, Any]:
        """The raw sizes, options and seed that the constructor chose. Read-only."""
        return MappingProxyType(self._shape)

    def to_arrays(self) -> dict[str, Array]:
        """The state as named arrays, which `restore` reads. They may be the live arrays."""
        return self._dump()

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        """Pickle the stored form, which later versions can read and which names no module."""
        cls = type(self)
        if "kind" not in vars(cls):
            # The stored form of a subclass without a kind of its own would lose the subclass.
            return super().__reduce_ex__(protocol)
        # A class from another package is named, so that unpickling imports and registers it.
        reader = Sketch if cls.__module__.startswith("sketches.") else cls
        return reader.from_bytes, (self.to_bytes(),)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Quicker than the stored form, and free of its size limit.
        sketch = memo[id(self)] = type(self).__new__(type(self))
        vars(sketch).update(deepcopy(vars(self), memo))
        return sketch

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.nbytes:,} bytes>"

    @abstractmethod
    def _update(self, updates: Updates) -> None: ...

    def _layout(self) -> Layout:
        return {}

    def _reset(self) -> None:
        layout = self._layout()
        size = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layout.values())
        if size > MAX_BYTES:
            raise ValueError(
                f"this {type(self).__name__} would take {size / 2**30:,.1f} GiB, over the limit "
                "of 1 GiB for one sketch: choose a larger epsilon"
            )
        self._arrays = {name: np.zeros(shape, dtype) for name, (shape, dtype) in layout.items()}

    def _merge(self, other: Self) -> None:
        for name, array in self._arrays.items():
            array += other._arrays[name]

    def _dump(self) -> dict[str, Array]:
        return dict(self._arrays)

    def _load(self, arrays: dict[str, Array]) -> None:
        for name, blank in self._arrays.items():
            self._arrays[name] = stored_array(arrays, name, blank.shape, blank.dtype)

    def _check(self) -> None:  # noqa: B027
        """Raise ValueError if a stored shape, or set of parts, is not one that could be made.

        Kernels trust the shape, so whatever `_layout` and `_load` leave open is settled here.
        """

    def description(self) -> dict[str, Any]:
        return {"kind": self.kind, "shape": self._shape}

    @cached_property
    def spec(self) -> str:
        """Equal for two sketches exactly when they can be merged."""
        return spec_of(self.description())

    def _require_same_shape(self, other: "Sketch") -> None:
        if type(other) is not type(self):
            names = type(other).__name__, type(self).__name__
            raise MismatchedSketchError("cannot combine {} with {}".format(*names))
        if other.spec == self.spec:
            return
        for mine, theirs in zip(self.leaves(), other.leaves(), strict=False):
            for name, value in mine._shape.items():
                if theirs._shape.get(name) != value:
                    raise MismatchedSketchError(
                        f"cannot combine sketches that differ in {name}: "
                        f"{value!r} and {theirs._shape.get(name)!r}"
                    )
        raise MismatchedSketchError("cannot combine sketches that are made of different parts")

    def leaves(self) -> Iterator["Sketch"]:
        """The plain sketches that this one is made of, which other estimates may share."""
        yield self

    def with_leaves(self, find: Callable[["Sketch"], "Sketch"]) -> Self:
        """This sketch over the leaves that `find` gives for its own."""
        found = find(self)
        assert isinstance(found, type(self))
        return found


class Composite(Sketch):
    """A sketch made of named others. Its shape holds any further settings."""

    def __init__(self, parts: dict[str, Sketch], **shape: Any) -> None:
        self._parts = parts
        self._shape = _plain(shape)

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self._parts.values())

    @property
    def max_nbytes(self) -> int:
        return sum(part.max_nbytes for part in self._parts.values())

    @property
    def parts(self) -> Mapping[str, Sketch]:
        """The sketches that this one is made of, by name. Read-only."""
        return MappingProxyType(self._parts)

    def with_parts(self, parts: Mapping[str, Sketch]) -> Self:
        """A sketch like this one that reads `parts`: sketches like its own, filled elsewhere."""
        sketch = type(self).__new__(type(self))
        Composite.__init__(sketch, dict(parts), **self._shape)
        return sketch

    def empty(self) -> Self:
        return self.with_leaves(lambda leaf: leaf.empty())

    def _update(self, updates: Updates) -> None:
        for part in self._parts.values():
            part._update(updates)

    def _merge(self, other: Self) -> None:
        for name, part in self._parts.items():
            part._merge(other._parts[name])

    def _dump(self) -> dict[str, Array]:
        return {
            f"{name}/{inner}": array
            for name, part in self._parts.items()
            for inner, array in part._dump().items()
        }

    def description(self) -> dict[str, Any]:
        parts = {name: part.description() for name, part in self._parts.items()}
        return {**super().description(), "parts": parts}

    def _check_parts(self, **kinds: type[Sketch]) -> None:
        if {name: type(part) for name, part in self._parts.items()} != kinds:
            raise ValueError(f"a {self.kind} has the parts {', '.join(kinds)}")

    def leaves(self) -> Iterator[Sketch]:
        for part in self._parts.values():
            yield from part.leaves()

    def with_leaves(self, find: Callable[[Sketch], Sketch]) -> Self:
        return self.with_parts({name: part.with_leaves(find) for name, part in self._parts.items()})


def spec_of(description: dict[str, Any]) -> str:
    return json.dumps(description, sort_keys=True, separators=(",", ":"))


def arrays_under(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}


def stored_array(
    arrays: dict[str, Array], name: str, shape: tuple[int, ...], dtype: DTypeLike
) -> Array:
    if (arrays[name].shape, arrays[name].dtype) != (shape, np.dtype(dtype)):
        raise CorruptSketchError(f"the stored array {name!r} does not fit its sketch")
    return arrays[name]


def restore(description: Any, arrays: dict[str, Array]) -> Sketch:
    """The sketch that `description` and `_dump` describe. It takes over the arrays."""
    try:
        for floats in (array for array in arrays.values() if array.dtype.kind == "f"):
            if not max(floats.max(initial=0), -floats.min(initial=0)) <= np.float64(MAX_STORED):
                raise ValueError("it holds a number that no updates add up to")
        sketch = _restore(description, arrays, _MAX_NESTING)
        if len({leaf._shape["seed"] for leaf in sketch.leaves() if "seed" in leaf._shape}) > 1:
            raise ValueError("its parts differ in seed")
    except (CorruptSketchError, NewerFormatError):
        raise
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
    ) as error:
        raise CorruptSketchError(f"the stored sketch is malformed: {error!r}") from error
    return sketch


def _restore(description: Any, arrays: dict[str, Array], nesting: int) -> Sketch:
    kind = _KINDS.get(description["kind"])
    if kind is None:
        raise NewerFormatError(f"this version knows no sketch of kind {description['kind']!r}")
    sketch = kind.__new__(kind)
    sketch._shape = shape = _plain(description["shape"])
    _check_settings(shape, kind._settings)
    if isinstance(sketch, Composite):
        if not nesting or not 1 <= len(description["parts"]) <= _MAX_PARTS:
            raise ValueError("it has too many parts, or none")
        sketch._parts = {
            name: _restore(part, arrays_under(name, arrays), nesting - 1)
            for name, part in description["parts"].items()
        }
    else:
        # Nothing is allocated on the word of a shape that the stored arrays do not bear out.
        for name, (sizes, dtype) in sketch._layout().items():
            stored_array(arrays, name, sizes, dtype)
        sketch._reset()
        sketch._load(arrays)
    sketch._check()
    return sketch


def _check_settings(shape: dict[str, Any], settings: Settings | None) -> None:
    if settings is not None and shape.keys() != settings.keys():
        raise ValueError(f"its settings are not {', '.join(settings)}")
    for name, value in shape.items():
        wanted = settings[name] if settings else int | float | str | None
        is_size = type(value) is int and name != "seed"
        is_flag = type(value) is bool and settings and wanted is not bool
        if is_flag or (is_size and not 1 <= value <= 1 << 62) or not isinstance(value, wanted):
            raise ValueError(f"its {name} is impossible")


def _plain(shape: dict[str, Any]) -> dict[str, Any]:
    plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in shape.items()}
    if type(plain.get("seed", 0)) is not int:
        raise TypeError(f"seed must be an integer, not {plain['seed']!r}")
    return plain


def check_accuracy(epsilon: float, delta: float) -> None:
    for name, value in (("epsilon", epsilon), ("delta", delta)):
        if not 0 < value < 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {value}")


def normal_deviations(delta: float, spare: float = 0.2) -> float:
    """How many standard deviations a Gaussian error exceeds with probability delta.

    With a fifth to spare: an interval sized for exactly 1 - delta would fall short half the time.
    """
    return -(1 + spare) * NormalDist().inv_cdf(delta / 2)


def joint_deviations(variances: Array, count: int, delta: float) -> Array:
    """`normal_deviations` for `count` bounds that hold at once. The widest get most of delta.

    Bounds beyond those given are taken to be like the last.
    """
    variances = variances + 1e-300
    total = variances.sum() + variances[-1] * max(0, count - len(variances))
    shares = (1 / count + variances / total) / 2
    return np.array([normal_deviations(delta * share, 0.05) for share in shares])


def power_of_two(name: str, value: int) -> int:
    if type(value) is not int or value < 1 or value & (value - 1):
        raise ValueError(f"{name} must be a power of two, not {value}")
    return value


def check_keyed(sketch: Sketch, sides: tuple[str, ...] = ("rows", "cols", "entries")) -> None:
    """For `_check`: every leaf has a seed, and all summarise the same one of these sides."""
    found = {(leaf._shape["of"], leaf._shape["seed"]) for leaf in sketch.leaves()}
    if len(found) != 1 or found.pop()[0] not in sides:
        raise ValueError(f"of must be one of {', '.join(sides)}")
