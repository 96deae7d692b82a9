"""The base classes of all sketches, and how a stored sketch is checked and restored."""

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

#: The shape and dtype of each of a sketch's arrays, by name.
Layout = dict[str, tuple[tuple[int, ...], DTypeLike]]

#: The name and type of each setting in a stored shape.
Settings = dict[str, type | UnionType]

_KINDS: dict[str, type["Sketch"]] = {}
MAX_STORED = 1e300
_MAX_NESTING = 3
_MAX_PARTS = 16


class Sketch(ABC):
    """A small summary of a matrix that arrives as updates. The base class of every sketch.

    To add a sketch, subclass this with a unique `kind`, which names it in stored bytes. The
    constructor turns accuracy settings into raw sizes, and passes them with the seed to
    `Sketch.__init__`. These values are the sketch's `parameters`, called its *shape* in the stored
    form. They must be plain JSON values. Methods may rely on nothing else, because copying and
    loading do not run the constructor. Two sketches merge only if their kind and parameters are
    equal.

    The hooks below start with an underscore because only subclasses use them. They are a stable
    interface.

    Hooks:
        _settings: The name and type of each parameter, for checking stored bytes.
        _layout: Declares the arrays. They start as zeros, in the dict `self._arrays`.
        _update: Adds a batch. This is the only hook that is required.
        _merge: Adds another sketch. By default the arrays are added.
        _check: Refuses stored parameters or arrays that make no sense.
        _reset, _dump, _load: Override these, and `nbytes`, if the state is not arrays of fixed
            size.

    Example:
        >>> from sketches import Totals
        >>> first = Totals().update(["a"], ["x"], [5])
        >>> second = Totals().update(["b"], ["x"], [2])
        >>> Sketch.from_bytes(first.to_bytes()).merge(second).sum()
        7
    """

    #: Whether an update and its negative cancel exactly.
    linear: ClassVar[bool] = True
    #: True if the sketch must see each single update. If False, it may be given the sum of each
    #: entry instead.
    needs_each_update: ClassVar[bool] = False
    #: True if the sketch reads `Updates.positions`.
    needs_positions: ClassVar[bool] = False
    #: The name of this class in stored bytes.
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
        """Add a batch, given as `Updates` or as its rows, cols and values. Returns this sketch."""
        if not isinstance(rows, Updates):
            if cols is None:
                raise TypeError("update() takes an Updates, or rows, cols and values")
            rows = Updates(rows, cols, values)
        if len(rows):
            self._update(rows)
        return self

    def merge(self, other: Self) -> Self:
        """Add another sketch to this one, as if its updates had been given here.

        Raises MismatchedSketchError if it has another kind, size or seed.
        """
        self._require_same_shape(other)
        self._merge(other)
        return self

    def to_bytes(self) -> bytes:
        """The stored form, which every later version can read."""
        return pack_arrays(self.description(), self._dump())

    @classmethod
    def from_bytes(cls, data: bytes, *, max_bytes: int = MAX_BYTES) -> Self:
        """Read what `to_bytes` wrote. `Sketch.from_bytes` reads any kind.

        Raises CorruptSketchError if the bytes are damaged, or would unpack to more than
        `max_bytes`. Raises NewerFormatError if this version does not know their format or kind.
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
        sketch._shape = self._shape
        sketch.spec = self.spec
        sketch._reset()
        return sketch

    def copy(self) -> Self:
        """An independent sketch with the same contents."""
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
    def _update(self, updates: Updates) -> None:
        """Add a batch, which is never empty."""

    def _layout(self) -> Layout:
        """The shape and dtype of each array, by name. It may depend only on the parameters."""
        return {}

    def _reset(self) -> None:
        """Set the state to that of the zero matrix."""
        layout = self._layout()
        size = sum(math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layout.values())
        if size > MAX_BYTES:
            raise ValueError(
                f"this {type(self).__name__} would take {size / 2**30:,.1f} GiB, over the limit "
                "of 1 GiB for one sketch: choose a larger epsilon"
            )
        self._arrays = {name: np.zeros(shape, dtype) for name, (shape, dtype) in layout.items()}

    def _merge(self, other: Self) -> None:
        """Add the state of a sketch that has the same kind and parameters."""
        for name, array in self._arrays.items():
            array += other._arrays[name]

    def _dump(self) -> dict[str, Array]:
        """The state as named arrays, to be stored."""
        return dict(self._arrays)

    def _load(self, arrays: dict[str, Array]) -> None:
        """Take over the arrays that `_dump` gave. `_reset` has just been called."""
        for name, blank in self._arrays.items():
            self._arrays[name] = stored_array(arrays, name, blank.shape, blank.dtype)

    def _check(self) -> None:  # noqa: B027
        """Raise ValueError if the loaded parameters, arrays or parts are not valid.

        Kernels do not check array bounds. So this must refuse anything that would send one outside
        an array, unless `_layout` or `_load` has already refused it.
        """

    def description(self) -> dict[str, Any]:
        """The kind and parameters as JSON data, which `restore` reads."""
        return {"kind": self.kind, "shape": self._shape}

    @cached_property
    def spec(self) -> str:
        """A text that is equal for two sketches exactly when they can be merged."""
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
        """The sketches that hold this one's state: itself, unless it is a `Composite`.

        Two composites often have leaves with the same `spec`. A program can update one such leaf
        for both, and read it through `with_leaves`.
        """
        yield self

    def with_leaves(self, find: Callable[["Sketch"], "Sketch"]) -> Self:
        """A sketch like this one in which each leaf is replaced by `find(leaf)`, uncopied."""
        found = find(self)
        assert isinstance(found, type(self))
        return found


class Composite(Sketch):
    """A sketch that is made of other sketches. Updates and merges go to every part.

    Parameters:
        parts: The sketches, by name.
        shape: Any further parameters, as for `Sketch`.

    Example:
        >>> from sketches import TopKeys
        >>> list(TopKeys().parts)
        ['values', 'candidates']
    """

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
        """For `_check`: raise ValueError unless the parts have exactly these names and classes."""
        if {name: type(part) for name, part in self._parts.items()} != kinds:
            raise ValueError(f"a {self.kind} has the parts {', '.join(kinds)}")

    def leaves(self) -> Iterator[Sketch]:
        for part in self._parts.values():
            yield from part.leaves()

    def with_leaves(self, find: Callable[[Sketch], Sketch]) -> Self:
        return self.with_parts({name: part.with_leaves(find) for name, part in self._parts.items()})


def spec_of(description: dict[str, Any]) -> str:
    """The `spec` of the sketch that has this `description()`."""
    return json.dumps(description, sort_keys=True, separators=(",", ":"))


def arrays_under(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    """The arrays that are named "prefix/NAME", each under its NAME."""
    start = f"{prefix}/"
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}


def stored_array(
    arrays: dict[str, Array], name: str, shape: tuple[int, ...], dtype: DTypeLike
) -> Array:
    """The array of this name. Raises CorruptSketchError if its shape or dtype is wrong."""
    if (arrays[name].shape, arrays[name].dtype) != (shape, np.dtype(dtype)):
        raise CorruptSketchError(f"the stored array {name!r} does not fit its sketch")
    return arrays[name]


def restore(description: Any, arrays: dict[str, Array]) -> Sketch:
    """Rebuild a sketch from its `description()` and `to_arrays()`. The arrays are not copied.

    Both are checked. Raises CorruptSketchError, or NewerFormatError for an unknown kind.
    """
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
        # Compare the shape with the stored arrays first, so that a false shape cannot make `_reset`
        # allocate a huge array.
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
    """The shape with Python numbers in place of NumPy's, so that it can be written as JSON."""
    plain = {name: v.item() if isinstance(v, np.generic) else v for name, v in shape.items()}
    if type(plain.get("seed", 0)) is not int:
        raise TypeError(f"seed must be an integer, not {plain['seed']!r}")
    return plain


def check_accuracy(epsilon: float, delta: float) -> None:
    """Raise ValueError unless both lie between 0 and 1."""
    for name, value in (("epsilon", epsilon), ("delta", delta)):
        if not 0 < value < 1:
            raise ValueError(f"{name} must lie between 0 and 1, not {value}")


def normal_deviations(delta: float, spare: float = 0.2) -> float:
    """How many standard deviations a Gaussian error exceeds with probability delta.

    The result is enlarged by the share `spare`. Without a margin, the measured coverage of an
    interval would be below 1 - delta about half the time.
    """
    return -(1 + spare) * NormalDist().inv_cdf(delta / 2)


def joint_deviations(variances: Array, count: int, delta: float) -> Array:
    """Like `normal_deviations`, for `count` bounds that must all hold together.

    Bounds with a larger variance get a larger share of delta. If there are fewer variances than
    `count`, the missing ones are taken to equal the last.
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
    """For `_check`: all leaves must have the same seed and the same `of`, one of `sides`."""
    found = {(leaf._shape["of"], leaf._shape["seed"]) for leaf in sketch.leaves()}
    if len(found) != 1 or found.pop()[0] not in sides:
        raise ValueError(f"of must be one of {', '.join(sides)}")
