"""The active-learning loop, as ask and tell."""

from crashworthy_training.learning.learner import Learner
from crashworthy_training.learning.stopping import Stop

__all__ = ["Learner", "Stop"]
