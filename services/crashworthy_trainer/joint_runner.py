"""The solvers of a study's load cases as one: a design is run in each of them."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.errors import InputError, listing, suggest
from crashworthy.rpc.gateway import GatewayClient, SolverInfo
from crashworthy.runs import Design, Purpose
from crashworthy.study import Study
from crashworthy.study.load_cases import in_case, qualified, unqualified
from crashworthy_trainer.runner import DesignArrays, Runner

AnyRunner: TypeAlias = "Runner | JointRunner"


def runner_of(study: Study, gateway: GatewayClient, names: Sequence[str] | None = None) -> AnyRunner:
    """What runs the study's designs and gives the responses with these `names`, by default those of its criteria."""
    return JointRunner(study, gateway, names) if study.load_cases else Runner.giving(study, gateway, names)


class JointRunner(DesignArrays):
    """It answers as a `Runner` does. `cases` has one for each load case that gives any of the responses.

    Where load cases are tables, the rows on offer are the designs that all of them have.
    """

    def __init__(self, study: Study, gateway: GatewayClient, names: Sequence[str] | None = None) -> None:
        self.study, self.gateway, self._space = study, gateway, study.space
        self.on_run: Callable[[], None] = lambda: None
        self.on_warning: Callable[[str], None] = lambda _: None
        self._names = list(names or [criterion.name for criterion in study.criteria])
        own: dict[str, list[str]] = {case: [] for case in study.load_cases}
        for name in self._names:
            case, response = unqualified(name)
            if case not in own or not response:
                hint = suggest(name, [qualified(each, name) for each in own])
                raise InputError(f"{study.source}: the response {name!r} must be named with its load case; {hint}")
            own[case].append(response)
        self.cases = {name: Runner.giving(case, gateway, own[name]) for name, case in study.cases.items() if own[name]}
        self._columns = {case: [self._names.index(qualified(case, name)) for name in own[case]] for case in own}
        for runner in self.cases.values():
            runner.on_run = lambda: self.on_run()
            runner.on_warning = lambda text: self.on_warning(text)
        offers = {name: runner.offer for name, runner in self.cases.items()}
        fingerprints = sorted((name, offer.fingerprint) for name, offer in offers.items())
        self.offer = SolverInfo(
            study.name,
            hashlib.sha256(repr(fingerprints).encode()).hexdigest()[:32],
            study.units,
            max((offer.workers for offer in offers.values() if not offer.rows), default=1),
            tuple(self._shared_rows()),
            tuple(in_case(name, warning) for name, offer in offers.items() for warning in offer.warnings),
        )

    @property
    def seen(self) -> set[int]:
        return set().union(*(runner.seen for runner in self.cases.values()))

    @property
    def failures(self) -> dict[int, tuple[Design, str]]:
        return {run: failure for runner in self.cases.values() for run, failure in runner.failures.items()}

    @property
    def new_runs(self) -> int:
        # Load cases with the same solver share their runs.
        return len(set().union(*(runner.new for runner in self.cases.values())))

    @property
    def warnings(self) -> list[str]:
        return [warning for runner in self.cases.values() for warning in runner.warnings]

    def solve(self, designs: Floats, purpose: Purpose = Purpose.ANALYSIS) -> Floats:
        """The (designs, responses) results; NaN throughout if the run of any load case failed."""
        self.require_shared_rows()

        def solved(runner: Runner) -> Floats:
            return runner.solve(designs[:, self._space.columns(list(runner.study.parameters))], purpose)

        results, failed = np.empty((len(designs), len(self._names))), np.zeros(len(designs), dtype=bool)
        threads = ThreadPoolExecutor(len(self.cases))
        try:
            for name, part in zip(self.cases, threads.map(solved, self.cases.values()), strict=True):
                results[:, self._columns[name]] = part
                failed |= np.isnan(part).all(axis=1)
        finally:
            threads.shutdown(wait=False)  # after an error or Ctrl-C, the other cases' runs may take hours
        results[failed] = np.nan
        return results

    def require_shared_rows(self) -> None:
        """Refuse work that needs whole designs, if the tables have none in common."""
        tables = [name for name, runner in self.cases.items() if runner.offer.rows]
        if tables and not self.offer.rows:
            raise InputError(
                f"{self.study.source}: load_cases: the tables of {listing(tables)} have no design in common, "
                "so none can be checked in all of them"
            )

    def _shared_rows(self) -> list[Design]:
        """The rows of the widest table, completed by the other tables' rows that agree with them, then at random."""
        tables = [runner for runner in self.cases.values() if runner.offer.rows]
        rng, known = np.random.default_rng(0), set[str]()
        joined: list[dict[str, object]] = []
        for runner in sorted(tables, key=lambda runner: -len(runner.study.parameters)):
            shared, matches = [name for name in runner.study.parameters if name in known], defaultdict(list)
            for row in (design.values for design in runner.offer.rows if not design.repeat):
                matches[tuple(row[name] for name in shared)].append(dict(row))
            found = [(row, matches[tuple(row[name] for name in shared)]) for row in joined]
            joined = [row | own[rng.integers(len(own))] for row, own in found if own] if known else matches[()]
            known |= runner.study.parameters.keys()
        others = self._space.sample(len(joined), rng)
        designs = [Design(self._space.as_dict(other) | row) for row, other in zip(joined, others, strict=True)]
        return [
            design for design, allowed in zip(designs, self._space.allows(self.rows(designs)), strict=True) if allowed
        ]
