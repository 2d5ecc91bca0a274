"""A study's solver behind a gateway, in terms of arrays."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.errors import InputError, MismatchError, RunError, counted, listing
from crashworthy.model.suitability import check_parameters
from crashworthy.rpc.gateway import GatewayClient
from crashworthy.runs import Design, Outcome, Purpose, Run
from crashworthy.space import DesignSpace
from crashworthy.study import Study
from crashworthy.study.scoring import named_responses, responses


class DesignArrays:
    """Turns a study's designs into the rows of an array, and back."""

    _space: DesignSpace

    def design(self, row: Floats) -> Design:
        return Design(self._space.as_dict(row))

    def rows(self, designs: Sequence[Design]) -> Floats:
        return np.array([self._space.as_row(design.values) for design in designs]).reshape(-1, len(self._space))


class Runner(DesignArrays):
    """`score` turns an outcome into `width` responses; by default they are those of the study's criteria."""

    def __init__(
        self,
        study: Study,
        gateway: GatewayClient,
        score: Callable[[Outcome], Floats] | None = None,
        width: int | None = None,
    ) -> None:
        self.study, self._space = study, study.space
        self.gateway = gateway
        self.offer = gateway.describe(study.solver_name)
        self.failures: dict[int, tuple[Design, str]] = {}
        self.seen: set[int] = set()
        self.on_run: Callable[[], None] = lambda: None
        self.on_warning: Callable[[str], None] = lambda _: None
        self._doubts: dict[str, tuple[str, list[int]]] = {}
        self._score = score or (lambda outcome: responses(study.requirements, outcome))
        self._width = width or len(study.requirements.criteria())
        self._known = {run.design.key for run in gateway.stored(study.solver_name) if run.finished}
        self.new: set[int] = set()
        check_parameters(study.units, self.offer.parameters, study.source, "the gateway's solver")

    @classmethod
    def giving(cls, study: Study, gateway: GatewayClient, names: Sequence[str] | None) -> Self:
        """One whose responses have these names: criteria of the study, or other numbers of its solver."""
        if names is None:
            return cls(study, gateway)
        return cls(study, gateway, partial(named_responses, study.requirements, names), len(names))

    @property
    def cases(self) -> dict[str, Self]:
        """As a study without load cases has the one case ""."""
        return {"": self}

    @property
    def new_runs(self) -> int:
        return len(self.new)

    @property
    def warnings(self) -> list[str]:
        """What could not be checked of the runs so far: each kind once, and then the other runs that it holds for."""
        found = []
        for text, (first, *others) in self._doubts.values():
            found += [text, *([f"that warning on run {first} holds for run {listing(others)} too"] if others else [])]
        return found

    def takes(self, design: Design) -> bool:
        """Whether a stored design has just these parameters, with names for the choices and numbers for the rest."""
        kinds = {name: isinstance(value, str) for name, value in design.values.items()}
        return kinds == {name: name in self._space.choices for name in self._space.names}

    def responses(self, run: Run) -> Floats:
        """NaN throughout for a failed run, whose cause goes to `failures`."""
        if run.id not in self.seen:
            self._note_doubts(run)
        self.seen.add(run.id)
        if run.design.key not in self._known:
            self.new.add(run.id)
        try:
            return self._score(run.outcome)
        except RunError as error:
            self.failures[run.id] = (run.design, str(error))
            if isinstance(error, MismatchError) and len(self.failures) == len(self.seen):
                raise InputError(f"{self.study.source}: run {run.id}: {error}") from error
            return np.full(self._width, np.nan)
        finally:
            self.on_run()

    def solve(self, designs: Floats, purpose: Purpose = Purpose.ANALYSIS) -> Floats:
        """The (designs, responses) results, once all are in."""
        results = np.empty((len(designs), self._width))
        for place, run in self.gateway.run(self.offer, [self.design(row) for row in designs], purpose):
            results[place] = self.responses(run)
        if self.seen and len(self.failures) == len(self.seen) > 3:
            raise self.all_failed()
        return results

    def _note_doubts(self, run: Run) -> None:
        for warning in run.outcome.warnings:
            kind = re.sub(r"\S*[\d/]\S*", "", warning)  # numbers and paths differ from run to run
            if kind not in self._doubts:
                self._doubts[kind] = (f"run {run.id}: {warning}", [])
                self.on_warning(self._doubts[kind][0])
            if run.id not in self._doubts[kind][1][-1:]:
                self._doubts[kind][1].append(run.id)

    def all_failed(self) -> InputError:
        if not self.failures:
            left = "the holdout leaves" if self.offer.rows else "the rules leave"
            return InputError(f"{self.study.source}: {left} only {counted(len(self.seen), 'design')} to learn from")
        run, (_, cause) = min(self.failures.items())
        count = (
            f"all {len(self.seen)}"
            if len(self.failures) == len(self.seen)
            else f"{len(self.failures)} of {len(self.seen)}"
        )
        return InputError(f"{self.study.source}: {count} runs failed, so nothing can be learned. Run {run}: {cause}")
