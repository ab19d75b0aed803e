"""Minimum-time rocket manoeuvres with coupled attitude and orbit dynamics (Zhu, Trélat and Cerf, 2016)."""

from .bound import lower_bound
from .case import Case
from .casefile import load_case
from .manoeuvre import Manoeuvre
from .order_zero import order_zero
from .plan import plan

__all__ = ["Case", "Manoeuvre", "load_case", "lower_bound", "order_zero", "plan"]
