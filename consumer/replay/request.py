"""What the user asked for, checked before anything is read."""

import difflib
from dataclasses import dataclass
from typing import Any

from consumer.common.errors import UsageError
from consumer.config.matrices import MatrixConfig
from consumer.decode.key_types import describe_keys
from consumer.estimates.config import Config

#: The options that each algorithm takes.
OPTIONS = {
    "low-rank": {"rank", "passes", "ordered", "epsilon", "delta"},
    "cur": {"rank", "passes", "samples", "delta"},
    "product": {"with", "ordered", "samples", "epsilon", "delta", "k"},
    "sparsify": {"rank", "samples", "delta", "k"},
    "schatten": {"p", "psd", "ordered", "epsilon", "delta"},
    "rank": {"limit", "scale"},
    "max-cut": {"samples", "delta", "k"},
    "top": {"of", "k", "epsilon", "delta"},
}


@dataclass(frozen=True)
class Request:
    """The algorithm, matrix and options of one replay. Make it with `checked`."""

    config: Config
    algorithm: str
    matrix: str
    #: Only the options that the user gave. The defaults are in `sketches.multipass`.
    options: dict[str, Any]

    @classmethod
    def checked(
        cls, config: Config, algorithm: str, matrix: str | None, options: dict[str, Any]
    ) -> "Request":
        """Make a request. Raises UsageError if the options do not suit the algorithm or matrix."""
        _require_one_of("algorithm", algorithm, list(OPTIONS))
        if matrix is None and len(listed := config.listed_matrices) > 1:
            raise UsageError(f"name a matrix with --matrix: {', '.join(listed)}")
        given = {name: v for name, v in options.items() if v is not None and v is not False}
        request = cls(config, algorithm, matrix or next(iter(config.matrices)), given)
        for name in request.matrices:
            _require_one_of("matrix", name, list(config.matrices))
        request._check_options()
        request._check_axes()
        return request

    @property
    def matrices(self) -> list[str]:
        """The names of the matrices to read: one, or two for a product of different matrices."""
        return list(dict.fromkeys([self.matrix, self.options.get("with", self.matrix)]))

    @property
    def first(self) -> MatrixConfig:
        return self.config.matrices[self.matrix]

    @property
    def last(self) -> MatrixConfig:
        return self.config.matrices[self.matrices[-1]]

    @property
    def ordered(self) -> bool:
        return "ordered" in self.options

    def settings(self, *names: str) -> dict[str, Any]:
        """Keyword arguments for the library: the seed, and these options where they were given."""
        known = {**self.options, "max_bytes": self.config.memory_limit // 2}
        return {"seed": self.config.seed, **{name: known[name] for name in names if name in known}}

    def _check_options(self) -> None:
        taken = OPTIONS[self.algorithm]
        what = self.algorithm
        if what == "product":
            taken = taken - {"samples" if self.ordered else "epsilon"}
            what += " --ordered" if self.ordered else " without --ordered"
        if unused := self.options.keys() - taken:
            others = ", ".join(f"--{name}" for name in sorted(taken))
            raise UsageError(f"{what} has no use for --{min(unused)}: it takes {others}")
        if self.ordered and self.options.get("passes") == 2:
            raise UsageError("two passes take any order: leave out --ordered or --passes")

    def _check_axes(self) -> None:
        rows, cols = self._key_types(self.first)
        if (self.algorithm == "max-cut" or "psd" in self.options) and rows != cols:
            what = "max-cut" if self.algorithm == "max-cut" else "--psd"
            raise UsageError(
                f"{what} needs rows and columns with the same keys, but {self.matrix!r} has "
                f"{rows} rows and {cols} columns"
            )
        if (others := self._key_types(self.last)[0]) != rows:
            raise UsageError(
                f"a product pairs rows by key, but {self.matrix!r} has {rows} rows and "
                f"{self.matrices[-1]!r} has {others} rows"
            )

    def _key_types(self, matrix: MatrixConfig) -> tuple[str, str]:
        rows = describe_keys(matrix.row, self.config.input) if matrix.row else "unnamed"
        cols = describe_keys(matrix.col, self.config.input) if matrix.col else "index"
        return rows, cols


def _require_one_of(what: str, name: str, known: list[str]) -> None:
    if name not in known:
        close = difflib.get_close_matches(name.lower(), known, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
        raise UsageError(f"there is no {what} {name!r}; {hint}")
