"""Minimum-time rocket manoeuvres with coupled attitude and orbit dynamics (Zhu, Trélat and Cerf, 2016)."""

from .case.keys import Case
from .case.reading import load_case
from .comparison import Comparison, compare
from .evidence.bound import lower_bound
from .manoeuvre import Manoeuvre
from .physics.order_zero import order_zero
from .physics.paper import distance_to_singular_surface, euler_problem, planar_problem
from .plan import plan

__all__ = [
    "Case",
    "Comparison",
    "Manoeuvre",
    "compare",
    "distance_to_singular_surface",
    "euler_problem",
    "load_case",
    "lower_bound",
    "order_zero",
    "plan",
    "planar_problem",
]
