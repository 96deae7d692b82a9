"""What a config will cost, worked out before any event is read."""

from consumer.plan.limit import check_memory, epsilon_advice
from consumer.plan.sizes import Plan, make_plan

__all__ = ["Plan", "check_memory", "epsilon_advice", "make_plan"]
