"""Robust multi-objective optimisation with local Latin hypercube refinement (Bogoclu, Roos and Nestorović)."""

from crashworthy_training.optimization.lolhr import Optimum, optimize
from crashworthy_training.optimization.problem import Front, Problem

__all__ = ["Front", "Optimum", "Problem", "optimize"]
