"""What a config will cost, worked out before any event is read."""

from consumer.estimates.sizing.limit import check_memory, epsilon_advice
from consumer.estimates.sizing.sizes import SizingPlan, make_plan

__all__ = ["SizingPlan", "check_memory", "epsilon_advice", "make_plan"]
