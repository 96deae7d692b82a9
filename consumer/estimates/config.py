"""The whole config: the schema, with its estimates and the checks that need their kinds."""

import difflib
from functools import cached_property
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from consumer.config.base import format_duration
from consumer.config.schema import MAX_RETAINED_WINDOWS, ConfigSchema
from consumer.estimates.base import Estimate, Setting
from consumer.estimates.registry import is_kind, kind_class, kind_names


def _parse_estimate(value: Any) -> Any:
    """Check one entry of `estimates` against the class that its `kind` names."""
    if not isinstance(value, dict):
        return value
    kind = value.get("kind")
    if not is_kind(kind):
        known = kind_names()
        close = difflib.get_close_matches(str(kind).lower(), known, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
        problem = "kind is missing" if kind is None else f"there is no kind {kind!r}"
        raise ValueError(f"{problem}; {hint}")
    return kind_class(kind).model_validate(value)


class Config(ConfigSchema):
    """A checked config. `consumer.estimates.loading.load_config` reads one from a file."""

    estimates: dict[str, Annotated[Estimate, BeforeValidator(_parse_estimate)]] = Field(
        min_length=1
    )

    @cached_property
    def setting(self) -> Setting:
        return Setting(self.matrices, self.seed, self.window.nanoseconds, self.input)

    @property
    def listed_matrices(self) -> list[str]:
        """The names of the matrices, without those that estimates have added for themselves."""
        derived = {n for e in self.estimates.values() for n in e.derived_matrices(self.setting)}
        return [name for name in self.matrices if name not in derived]

    @property
    def retained_windows(self) -> int:
        """How many final windows to keep: `window.retain`, or two `over` spans if that is more."""
        size = self.window.nanoseconds or 1
        spans = [e.over // size for e in self.estimates.values() if isinstance(e.over, int)]
        return max([self.window.retain, *(2 * span for span in spans)])

    @model_validator(mode="after")
    def _check_estimates(self, info: ValidationInfo) -> Self:
        for name, estimate in self.estimates.items():
            try:
                self._check_over(estimate.over)
                self.setting.matrix(estimate.matrix)
                self._add_derived_matrices(estimate)
                for need in estimate.sketches(self.setting).values():
                    self.setting.matrix(need.matrix)
            except ValueError as error:
                advise = (info.context or {}).get("advise")
                advice = advise(self, name) if advise else ""
                raise ValueError(f"estimates.{name}: {error}{advice}") from None
        return self

    def _add_derived_matrices(self, estimate: Estimate) -> None:
        for name, matrix in estimate.derived_matrices(self.setting).items():
            if self.matrices.setdefault(name, matrix) != matrix:
                raise ValueError(f"it needs the name {name!r} for a matrix of its own: rename that")

    def _check_over(self, over: int | str | None) -> None:
        size = self.window.nanoseconds
        if not isinstance(over, int):
            return
        if size is None:
            raise ValueError("over needs windows, but window.size is all")
        if over % size:
            raise ValueError(f"over must be a multiple of window.size, {format_duration(size)}")
        if 2 * over // size > MAX_RETAINED_WINDOWS:
            limit = MAX_RETAINED_WINDOWS // 2
            raise ValueError(f"over spans more than the limit of {limit:,} windows")
