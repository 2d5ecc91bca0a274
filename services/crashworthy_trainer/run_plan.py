"""What a training starts from: its budget, the runs that the ledger has, and the designs kept for validation."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from crashworthy.errors import InputError
from crashworthy.rpc.gateway import StoredRun
from crashworthy.runs import Design, Purpose
from crashworthy.study import Study
from crashworthy.study.load_cases import in_case
from crashworthy.study.training import DEFAULT_BUDGET, MAX_RUNS, MIN_RUNS
from crashworthy.tables.runs import too_many_runs
from crashworthy_trainer.diagnostics import about_rows
from crashworthy_trainer.joint_runner import AnyRunner, JointRunner
from crashworthy_trainer.runner import Runner
from crashworthy_training.learning.candidate_pool import CandidatePool

_RESERVE = range(100, 1001)
"""Rows kept from the learner. Fewer could certify nothing at 5 %, and more are seldom needed."""
_ROOM_FOR_A_START = 10  # the learner's longest start


@dataclass
class CasePlan:
    """`on_offer` are the rows of a table that the learner may pick. The others were asked for before.

    Designers chose the `requested` ones, whose runs have finished and leave the budget alone.
    """

    on_offer: list[Design] = field(default_factory=list)
    finished: list[Design] = field(default_factory=list)
    pending: list[Design] = field(default_factory=list)
    requested: list[Design] = field(default_factory=list)


class RunPlan:
    """`budget` is for the learner's runs of all load cases. Each of the designs `held_out` is run in every case.

    The learner picks the hard rows of a table, so those that it leaves would flatter it. Where a budget leaves many,
    half of them are set aside at random beforehand, for audits and certificates. Beside a load case that makes new
    runs, a table's rows cost nothing, so they are all used and leave the study's budget alone.
    """

    def __init__(self, study: Study, runner: AnyRunner) -> None:
        self.warnings = list(runner.offer.warnings)
        self.cases = {name: CasePlan() for name in runner.cases}
        self._study, self._runner = study, runner
        tables = {name: case for name, case in runner.cases.items() if case.offer.rows}
        solvers = {name: case for name, case in runner.cases.items() if name not in tables}
        offered = {name: self._usable_rows(name, case) for name, case in tables.items()}
        self.held_out, aside = self._set_aside(has_reserve=not solvers)
        for name, case in tables.items():
            kept = {design.part(case.study.parameters).key[:-1] for design in aside}
            self.cases[name].on_offer = [design for design in offered[name] if design.key[:-1] not in kept]
        rows, wanted = sum(len(case.on_offer) for case in self.cases.values()), self._wanted(len(solvers or tables))
        self.budget = rows + self._resume(solvers, wanted) if solvers else min(wanted or rows, rows)
        if (rows if solvers else self.budget) > MAX_RUNS:
            raise too_many_runs(study)
        for name in tables if self.budget >= rows else ():
            self.cases[name].finished = self.cases[name].on_offer

    def _wanted(self, cases: int) -> int | None:
        """What the study's budget leaves for learning."""
        settings = self._study.training
        if settings.budget and settings.budget < (least := cases * (settings.holdout + MIN_RUNS)):
            raise InputError(
                f"{self._study.source}: training.budget: {settings.budget} runs are too few for {cases} load cases, "
                f"which need {least}" + (", as each held-out design is run in all" if settings.holdout else "")
            )
        return settings.budget and settings.budget - cases * settings.holdout

    def _usable_rows(self, name: str, case: Runner) -> list[Design]:
        space, settings, rows = case.study.space, self._study.training, case.rows(case.offer.rows)
        inside, allowed = space.contains(rows), space.allows(rows)
        counts = {"lie outside the parameters' ranges": ~inside & allowed, "break a rule": ~allowed}
        warnings = [f"{left.sum()} rows are left out, as they {why}" for why, left in counts.items() if left.any()]
        usable = [design for design, within in zip(case.offer.rows, inside, strict=True) if within]
        distinct = [design for design in usable if not design.repeat]
        if len(distinct) < settings.holdout + MIN_RUNS:
            raise InputError(
                f"{case.study.source}: the table has only {len(distinct)} distinct rows within the parameters' ranges"
                f"{' and the rules' if space.rules else ''}, and a training needs {settings.holdout + MIN_RUNS}"
            )
        warnings += about_rows(space, case.rows(distinct))
        self.warnings += [in_case(name, warning) for warning in warnings]
        return usable

    def _set_aside(self, *, has_reserve: bool) -> tuple[list[Design], list[Design]]:
        """The held-out designs, and those with the reserve of a table's rows."""
        runner, settings, space = self._runner, self._study.training, self._study.space
        rng = np.random.default_rng([settings.seed, 4])
        if not any(case.offer.rows for case in runner.cases.values()):
            return [runner.design(row) for row in space.sample(settings.holdout, rng)], []
        if settings.holdout and isinstance(runner, JointRunner):
            runner.require_shared_rows()
        inside = space.contains(runner.rows(runner.offer.rows))
        distinct = [row for row, within in zip(runner.offer.rows, inside, strict=True) if within and not row.repeat]
        if settings.holdout and len(distinct) < settings.holdout + MIN_RUNS:
            raise InputError(
                f"{self._study.source}: training.holdout: the tables have only {len(distinct)} designs in common"
            )
        shuffled = [distinct[k] for k in rng.permutation(len(distinct))]
        reserve = min((len(distinct) - (settings.budget or len(distinct))) // 2, _RESERVE[-1])
        reserve = reserve if has_reserve and reserve in _RESERVE else 0
        return shuffled[: settings.holdout], shuffled[: settings.holdout + reserve]

    def _resume(self, solvers: dict[str, Runner], wanted: int | None) -> int:
        """Take the ledger's runs, oldest first, as far as the budget goes; and return that budget."""
        stored, requested = [], []
        for name, case in solvers.items():
            space = case.study.space
            runs = [run for run in case.gateway.stored(case.offer.name) if case.takes(run.design)]
            runs = list(compress(runs, space.contains(case.rows([run.design for run in runs]))))
            stored += [(name, run) for run in runs if run.purpose == Purpose.TRAINING]
            requested += [(name, run) for run in runs if run.purpose == Purpose.REQUESTED and run.finished]
        budget = wanted or min(max(DEFAULT_BUDGET, len(stored)), MAX_RUNS)
        if len(solvers) > 1:
            start = min(_ROOM_FOR_A_START, budget // len(solvers))
            starts = {name: min(start, self._designs_of(case)) for name, case in solvers.items()}
            every, stored = stored, _within_budget(sorted(stored, key=lambda pair: pair[1].id), starts, budget)
            if unused := len(every) - len(stored):
                self.warnings.append(
                    f"{unused} runs in the ledger are not used; raise the budget of {budget} to use them"
                )
        for name, run in stored[:budget]:
            (self.cases[name].finished if run.finished else self.cases[name].pending).append(run.design)
        for name, run in sorted(requested, key=lambda pair: -pair[1].id)[: max(MAX_RUNS - budget, 0)]:
            self.cases[name].requested.append(run.design)
        return budget

    def _designs_of(self, case: Runner) -> int:
        """How many a load case can be asked for."""
        listed = CandidatePool(case.study.space, whole=self._study.space).remaining()
        return MAX_RUNS if listed is None else len(listed)


def _within_budget(
    stored: list[tuple[str, StoredRun]], starts: dict[str, int], budget: int
) -> list[tuple[str, StoredRun]]:
    """The oldest runs that leave each load case room for a start, since a new case or deck has no runs yet."""
    have = Counter(name for name, _ in stored)
    least = {name: MIN_RUNS if have[name] >= MIN_RUNS else start for name, start in starts.items()}
    room, counts, kept = budget - sum(least.values()), Counter[str](), []
    for name, run in stored:
        if counts[name] < least[name] or room:
            room -= counts[name] >= least[name]
            counts[name] += 1
            kept.append((name, run))
    return kept
