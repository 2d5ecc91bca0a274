"""Whether the designs that people ask about need another run, and which."""

from collections.abc import Iterator

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.study.training import Training
from crashworthy_training.joint_model import JointModel
from crashworthy_training.learning.error_estimate import FINAL_SAMPLES, ErrorEstimate, estimate_error
from crashworthy_training.learning.load_cases import LoadCases
from crashworthy_training.learning.stopping import is_focus_settled
from crashworthy_training.threads import one_thread


class FocusLearner:
    """Judges the load cases' models on the `designs` of a focus alone.

    Where a method takes a `feasible_share`, it is that of the whole space, which scales the tolerance.
    """

    def __init__(self, cases: LoadCases, designs: Floats, settings: Training) -> None:
        self._cases, self._designs, self._settings = cases, designs, settings
        self._working: tuple[JointModel, ErrorEstimate] | None = None
        self._final: ErrorEstimate | None = None

    def forget(self) -> None:
        """Drop the estimates, as new runs have come in."""
        self._working = self._final = None

    @property
    def estimate(self) -> ErrorEstimate:
        """The finished model's estimate of its error in the focus."""
        self._final = self._final or self._estimated(self._cases.finished_model())
        return self._final

    def needs_runs(self, feasible_share: float) -> bool:
        return any(self._gaps()) or not is_focus_settled(self.estimate, feasible_share, self._settings.tolerance)

    def offers(self, feasible_share: float) -> Iterator[tuple[str, Floats]]:
        """Load cases, the best first, each with a design or with none."""
        if self._working is None:
            model = self._cases.working_model()
            self._working = model, self._estimated(model)
        (model, estimate), learners = self._working, self._cases.learners
        # The finished model has the last word, so its doubt must be heard too.
        if is_known := is_focus_settled(self._final or estimate, feasible_share, self._settings.tolerance):
            yield from ((name, learners[name].ask_among(gap)) for name, gap in self._gaps())
        if not is_known or self._settings.stop != "converged":
            yield from ((name, learners[name].ask(1, doubt)) for name, doubt in self._cases.ranked(model, estimate))

    def _gaps(self) -> Iterator[tuple[str, Floats]]:
        """The load cases whose runs do not yet lie all over the focus, each with the focus in its own columns."""
        for name, learner in self._cases.learners.items():
            if learner.focus and learner.makes_runs and not learner.focus.is_tested(learner.taken_designs):
                yield name, learner.focus.designs

    def _estimated(self, model: JointModel) -> ErrorEstimate:
        with one_thread():
            rng = np.random.default_rng([self._settings.seed, 10, self._cases.runs])
            return estimate_error(model, FINAL_SAMPLES, rng, self._designs)
