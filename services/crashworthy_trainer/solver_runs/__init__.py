"""Real solver runs of single designs, for callers that hold the solver token."""

from crashworthy_trainer.solver_runs.offer import Offer
from crashworthy_trainer.solver_runs.service import add_solver_service

__all__ = ["Offer", "add_solver_service"]
