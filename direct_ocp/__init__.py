"""Optimal control with no initial guess and a verified answer. `direct_ocp.rocket` plans manoeuvres."""

from .errors import InputError, SolveError
from .problem import Problem
from .solution import Solution
from .solving import solve

__all__ = ["InputError", "Problem", "Solution", "SolveError", "solve"]
