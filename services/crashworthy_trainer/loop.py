"""Drive a learner against a gateway, starting from what the ledger has."""

import queue
import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence

from crashworthy.arrays import Floats
from crashworthy.errors import CancelledError, counted, listing
from crashworthy.runs import Design, Purpose, Run
from crashworthy.space import DesignSpace
from crashworthy.study import Study
from crashworthy.study.load_cases import in_case
from crashworthy_trainer.diagnostics import check_outage
from crashworthy_trainer.joint_runner import AnyRunner
from crashworthy_trainer.run_plan import RunPlan
from crashworthy_training.learning import Case, JointLearner, Learner, Stop
from crashworthy_training.prior_model import CasePrior

_MOST_STRETCHES = 3
_Asked = tuple[str, Design]
"""A load case, and a design of its parameters."""


class Loop:
    """`runs_of` has the runs that each load case has learned, in the order of its learner's data."""

    def __init__(
        self,
        study: Study,
        runner: AnyRunner,
        cancel: threading.Event,
        priors: Mapping[str, CasePrior | None] | None = None,
        asked: Floats | None = None,
        earlier: Mapping[str, DesignSpace] | None = None,
    ) -> None:
        self.plan = plan = RunPlan(study, runner)
        self.held_out, self.warnings = plan.held_out, plan.warnings
        self.runs_of: dict[str, list[Run]] = {name: [] for name in runner.cases}
        self._runners, self._cancel = runner.cases, cancel
        self._results: queue.SimpleQueue[tuple[_Asked, Run] | Exception] = queue.SimpleQueue()
        self._under_way: deque[_Asked] = deque()
        settings = study.training.model_copy(update={"budget": plan.budget + study.training.holdout})
        # A few more than there are workers, so that none waits while the learner thinks.
        workers = max((case.offer.workers for case in runner.cases.values() if not case.offer.rows), default=1)
        self._batch = settings.batch if "batch" in study.training.model_fields_set else workers + workers // 8
        self._workers = workers
        cases = {
            name: Case(
                list(case.study.parameters),
                case.study.criteria,
                study.load_cases[name].cost if name else 1.0,
                case.rows(plan.cases[name].on_offer) if case.offer.rows else None,
                (priors or {}).get(name),
            )
            for name, case in runner.cases.items()
        }
        self.joint = JointLearner(study.space, cases, settings, min(workers, self._batch), asked, earlier)

    @property
    def learner(self) -> Learner:
        """That of a study without load cases."""
        return self.joint.cases[""]

    @property
    def runs(self) -> list[Run]:
        return [run for runs in self.runs_of.values() for run in runs]

    @property
    def requested(self) -> int:
        """How many runs that designers have asked for are learned on top of the budget."""
        return sum(len(plan.requested) for plan in self.plan.cases.values())

    def run(self, report: Callable[[], None]) -> Stop:
        learner = self.joint
        for name in self.plan.cases:
            self._resume(name)
        report()
        while True:
            self._tell_requested()
            if not learner.stop:
                # The start needs no results, so all workers take part in it whatever the batch.
                missing = sum(max(case.initial - case.taken, 0) for case in learner.cases.values())
                room = min(self._workers, missing + len(self._under_way)) if missing else 0
                for _ in range(max(room, self._batch) - len(self._under_way)):
                    for name, row in learner.ask():
                        self._start(name, self._runners[name].design(row))
            report()  # only now is the estimate up to date, and the next result may be hours away
            if not self._under_way:
                stop = learner.stop or learner.stop_now()
                if stop.reason != "all_failed":
                    self.warnings += [*self._about_untried(), *self._about_extrapolation()]
                return stop
            done = self._collect()
            for name in dict.fromkeys(name for (name, _), _ in done):
                self._tell(name, [(design, run) for (case, design), run in done if case == name])
                if not self._runners[name].offer.rows and (own := self._own_runs(name)):
                    check_outage(own)

    def fetch(self, designs: Sequence[Design], purpose: Purpose, case: str = "") -> list[tuple[Design, Run]]:
        """The designs' runs in a load case, in their order."""
        runner, runs = self._runners[case], {}
        parts = [design.part(runner.study.parameters) for design in designs]
        for place, run in runner.gateway.run(runner.offer, parts, purpose):
            self._check_cancel()
            runs[place] = run
        return [(design, runs[place]) for place, design in enumerate(designs)]

    def _own_runs(self, case: str) -> list[Run]:
        """Those that a training has chosen."""
        requested = {design.key for design in self.plan.cases[case].requested}
        return [run for run in self.runs_of[case] if run.design.key not in requested]

    def _resume(self, name: str) -> None:
        """Take up a load case's earlier runs in the order of a first training, which then gives the same model."""
        plan, start = self.plan.cases[name], self.joint.cases[name].initial
        finished = self.fetch(plan.finished, Purpose.TRAINING, name)
        self._tell(name, finished[:start])
        self._tell_requested()
        self._tell(name, finished[start:])
        for design in plan.pending:
            self.joint.cases[name].expect(self._runners[name].rows([design])[0])
            self._start(name, design)

    def _tell_requested(self) -> None:
        """Designers' runs may all lie in one corner, so a load case learns them only after its own start."""
        for name, case in self.joint.cases.items():
            requested = self.plan.cases[name].requested
            if not requested or case.requested or (case.taken < case.initial and self.joint.taken < self.joint.budget):
                continue
            taken = {run.design.key for run in self.runs_of[name]}
            taken |= {design.key for other, design in self._under_way if other == name}
            self.joint.allow_requested(name, len(requested))
            self._tell(name, self.fetch([d for d in requested if d.key not in taken], Purpose.REQUESTED, name))

    def _about_untried(self) -> list[str]:
        untried: dict[tuple[str, str], list[str]] = {}
        for case, name, index in self.joint.model.untried:
            choice, rows = self.joint.space.choices[name][index], self._runners[case].offer.rows
            if not rows or any(row.values[name] == choice for row in rows):  # a table warns of what it lacks
                untried.setdefault((case, name), []).append(choice)
        return [
            in_case(case, f"no run that succeeded has {name} = {listing(choices)}, so such designs are out_of_domain")
            for (case, name), choices in untried.items()
        ]

    def _about_extrapolation(self) -> list[str]:
        return [
            in_case(
                case,
                f"{stretch.share:.0%} of the designs called crashworthy {stretch.where}, a region with "
                f"{'only ' + counted(stretch.runs, 'run') if stretch.runs else 'no run'}. "
                "Those verdicts are extrapolated; with a larger budget, the next runs test them",
            )
            for case, stretch in self.joint.extrapolated()[:_MOST_STRETCHES]
        ]

    def _start(self, case: str, design: Design) -> None:
        def wait() -> None:
            try:
                for _, run in self._runners[case].gateway.run(self._runners[case].offer, [design], Purpose.TRAINING):
                    self._results.put(((case, design), run))
            except Exception as error:
                self._results.put(error)

        self._under_way.append((case, design))
        threading.Thread(target=wait, daemon=True).start()

    def _collect(self) -> list[tuple[_Asked, Run]]:
        """Those that have finished. A batch of one waits for all, so that it gives the same model every time."""
        done: list[tuple[_Asked, Run]] = []
        while len(done) < (len(self._under_way) if self._batch == 1 else 1) or not self._results.empty():
            self._check_cancel()
            try:
                result = self._results.get(timeout=0.2)
            except queue.Empty:
                continue
            if isinstance(result, Exception):
                raise result
            done.append(result)
        done.sort(key=lambda pair: self._under_way.index(pair[0]))
        for asked, _ in done:
            self._under_way.remove(asked)
        return done

    def _tell(self, case: str, done: Sequence[tuple[Design, Run]]) -> None:
        if done:
            runner = self._runners[case]
            asked, made = (runner.rows([design for design, _ in done]), runner.rows([run.design for _, run in done]))
            self.joint.tell(case, asked, [runner.responses(run) for _, run in done], made)
            self.runs_of[case] += [run for _, run in done]

    def _check_cancel(self) -> None:
        if self._cancel.is_set():
            raise CancelledError("the training was cancelled; its finished runs are in the ledger")
