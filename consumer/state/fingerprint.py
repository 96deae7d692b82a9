"""The parts of a config that stored state depends on, and which changes to them are allowed."""

import hashlib
from collections.abc import Mapping
from typing import Any

import msgspec

from consumer.common.errors import UsageError
from consumer.config.base import format_duration
from consumer.estimates.config import Config
from consumer.estimates.sketch_plan import SketchPlan

_START_AFRESH = "set a new kafka.group to start afresh"


class Fingerprint(msgspec.Struct, frozen=True):
    """The settings that state was stored with. It is saved in every snapshot and ledger."""

    #: A digest, as the seed may be private.
    seed: str
    window: int | None
    input: dict[str, Any]
    matrices: dict[str, dict[str, Any]]
    #: For each estimate, a digest of its sketches' shapes.
    estimates: dict[str, str]

    @classmethod
    def of(cls, config: Config, sketch_plan: SketchPlan) -> "Fingerprint":
        fingerprint = cls(
            _digest(config.seed),
            config.window.nanoseconds,
            config.input.identity(),
            {name: config.matrices[name].identity() for name in sketch_plan.plans},
            {
                name: _digest(sorted((of, spec) for of, specs in reads.items() for spec in specs))
                for name, reads in sketch_plan.reads.items()
            },
        )
        # A round trip through JSON makes it compare equal to a stored copy of itself.
        return msgspec.json.decode(msgspec.json.encode(fingerprint), type=cls)

    def changed_matrices(self, stored: "Fingerprint") -> list[str]:
        """The matrices that both have, but define differently."""
        return _differing(self._definitions(), stored._definitions())

    def _definitions(self) -> dict[str, dict[str, Any]]:
        """The matrices, with only whether an axis has `groups`, and not what the file holds.

        Sketches know a group by its name alone, so stored ones stay valid when the file changes.
        The digest is still stored, because the first release compares it.
        """
        return {
            name: matrix
            | {
                side: axis | {"groups": bool(axis.get("groups"))}
                for side in ("row", "col")
                if (axis := matrix.get(side))
            }
            for name, matrix in self.matrices.items()
        }

    def require_compatible(self, stored: "Fingerprint", where: str) -> None:
        """Raise UsageError if this config would misread state that has the fingerprint `stored`.

        `where` names that state in the message.
        """
        if self.seed != stored.seed:
            change = "seed differs from the one"
            remedy = _START_AFRESH
        elif self.window != stored.window:
            now, was = (format_duration(w) if w else "all" for w in (self.window, stored.window))
            change = f"window.size is {now}, not the {was}"
            remedy = _START_AFRESH
        elif self.input != stored.input:
            change = _difference("input", self.input, stored.input)
            remedy = _START_AFRESH
        elif names := self.changed_matrices(stored):
            definitions = self._definitions()[names[0]], stored._definitions()[names[0]]
            change = _matrix_difference(f"matrices.{names[0]}", *definitions)
            remedy = "give the matrix and its estimates new names, to start just those afresh"
        elif names := _differing(self.estimates, stored.estimates):
            change = (
                f"estimates.{names[0]} needs sketches of another size or kind (has its epsilon, "
                "delta or another option changed?) than those"
            )
            remedy = "give the estimate a new name, to start just that one afresh"
        else:
            return
        raise UsageError(f"{change} that {where} was stored with. Change it back, or {remedy}")


def _digest(value: object) -> str:
    return hashlib.sha256(msgspec.json.encode(value)).hexdigest()[:16]


def _differing(now: Mapping[str, object], was: Mapping[str, object]) -> list[str]:
    return [name for name in now if name in was and now[name] != was[name]]


def _matrix_difference(section: str, now: Mapping[str, Any], was: Mapping[str, Any]) -> str:
    for side in ("row", "col"):
        new = now.get(side)
        old = was.get(side)
        if new and old and new["groups"] != old["groups"]:
            has = "has a groups file" if new["groups"] else "has no groups file"
            return f"{section}.{side} {has}, unlike the one"
    return _difference(section, now, was)


def _difference(section: str, now: Mapping[str, Any], was: Mapping[str, Any]) -> str:
    key = min(key for key in now.keys() | was.keys() if now.get(key) != was.get(key))
    new, old = (msgspec.json.encode(side.get(key)).decode() for side in (now, was))
    return f"{section}.{key} is {new}, not the {old}"
