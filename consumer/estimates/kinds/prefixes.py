"""`kind: prefixes`."""

import ipaddress
import math
from typing import Literal

from pydantic import Field

from consumer.config.matrices import Axis
from consumer.estimates.base import Answer, Estimate, Need, Setting, View
from sketches import ExactPrefixSums, Item, PrefixSums, TopKeys, Totals, hierarchical_heavy_hitters

_NEGATIVE_SUMS = "some addresses have negative sums, so prefixes may be missing and bounds may fail"


class PrefixesEstimate(Estimate):
    """The most specific prefixes that hold `share` of the total without their listed children."""

    of: Literal["rows", "cols"] = "cols"
    share: float = Field(0.05, ge=0.001, le=1)

    def sketches(self, setting: Setting) -> dict[str, Need]:
        self._axis(setting)
        epsilon = self.epsilon or min(PrefixSums.DEFAULT_EPSILON, self.share / 20)
        # `PrefixSums` stops at /64, so single IPv6 addresses come from the sketch that `top` uses.
        keys_epsilon = TopKeys.epsilon_for(self._most_items)
        keys = TopKeys(self.of, epsilon=keys_epsilon, delta=self.delta, seed=setting.seed)
        return {
            "prefixes": Need(self.matrix, PrefixSums(self.of, epsilon=epsilon, seed=setting.seed)),
            "keys": Need(self.matrix, keys),
            "total": Need(self.matrix, Totals()),
        }

    def evaluate(self, view: View) -> Answer:
        total = view.sketch("total", Totals).sum()
        threshold = self.share * total
        # All listed intervals must hold together.
        delta = self.delta / (2 * self._most_items)
        sums: PrefixSums | ExactPrefixSums
        if (exact := view.exact(self.matrix)) is not None:
            sums = ExactPrefixSums(*exact.sums(self.of))
            keys = exact.top(self.of, self._most_items)
        else:
            sums = view.sketch("prefixes", PrefixSums)
            keys = view.sketch("keys", TopKeys).top(self._most_items, delta=self.delta / 2)
        axis = self._axis(view.setting)
        heavy = sums.heavy(threshold, delta=delta, longest=(axis.prefix_v4, axis.prefix_v6))
        candidates = heavy.items + [item for item in keys.items if _is_longer_than_64(item)]
        result = {
            "items": hierarchical_heavy_hitters(candidates, threshold),
            "total": total,
            "threshold": threshold,
        }
        return Answer(result | ({"note": _NEGATIVE_SUMS} if sums.has_negative_sums() else {}))

    def lower_bound(self, setting: Setting) -> float:
        """A word for each prefix that can be listed."""
        return 8 * self._most_items

    @property
    def _most_items(self) -> int:
        return math.ceil(1 / self.share)

    def _axis(self, setting: Setting) -> Axis:
        matrix = setting.matrix(self.matrix)
        name = "row" if self.of == "rows" else "col"
        axis = matrix.row if self.of == "rows" else matrix.col
        if axis is None or setting.key_type(axis) != "ip":
            raise ValueError(
                f"prefixes need addresses: give matrices.{self.matrix}.{name} one field of "
                "type: ip, or choose the other axis with `of`"
            )
        return axis


def _is_longer_than_64(item: Item) -> bool:
    try:
        return ipaddress.IPv6Network(str(item.key)).prefixlen > 64
    except ValueError:  # an IPv4 address, or the name of a group
        return False
