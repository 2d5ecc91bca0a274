"""One study's solver with its queue: every design is run once, and its outcome kept."""

import logging
import math
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from prometheus_client import Counter, Gauge

from crashworthy.errors import OverloadedError, RefusedError, RunError, UnavailableError, counted
from crashworthy.renamed import old_names
from crashworthy.runs import FILES_ARE_IN, SINGLE_ROUNDING, Availability, Design, Lookup, Outcome, Purpose, Run
from crashworthy.study import Study
from crashworthy.study.solvers import ProcessSpec
from crashworthy_gateway.batch.executor import BatchExecutor
from crashworthy_gateway.batch.left_behind import open_jobs, take_up
from crashworthy_gateway.batch_jobs import BatchJobs
from crashworthy_gateway.carrying import EarlierRuns, worth_repeating
from crashworthy_gateway.execution.claims import claimed
from crashworthy_gateway.execution.executor import outage_patience
from crashworthy_gateway.execution.job import Job, run_folder
from crashworthy_gateway.faults import fault_of
from crashworthy_gateway.ledger import Entry, Ledger, State
from crashworthy_gateway.rereading import read_again
from crashworthy_gateway.run_folders import FinishedRuns
from crashworthy_gateway.site import Site
from crashworthy_gateway.solvers import Solver, solver_of

MAX_QUEUE = 100_000

RUNS = Counter("crashworthy_solver_runs", "Solver runs made.", ["solver", "state"])
SECONDS = Counter("crashworthy_solver_seconds", "Time spent in solver runs.", ["solver"])
QUEUE = Gauge("crashworthy_solver_queue", "Runs waiting or under way.", ["solver"])

log = logging.getLogger("crashworthy")


class RunQueue:
    """The load cases of one study share a `site`."""

    def __init__(self, study: Study, ledger: Ledger, site: Site | None = None) -> None:
        self._site = site or Site(study)
        self.study, self._space = study, study.space
        self._ledger, self._jobs = ledger, BatchJobs(ledger)
        self._home: Path = ledger.path.parent
        self._lock = threading.RLock()
        self._under_way: dict[int, Future[None]] = {}
        self._finished = FinishedRuns(self._home)
        self._corrections: list[str] = []
        self._solver = self._introduced()
        self._longest_run = ledger.longest_run(study.name)
        self._executor = self._site.executor(study, lambda: self.solver, self._jobs)
        self._threads = ThreadPoolExecutor(study.workers)
        QUEUE.labels(study.name).set_function(self._under_way.__len__)

    @property
    def solver(self) -> Solver:
        """As its files are now."""
        with self._lock:
            if self._solver.is_stale:
                self._solver = self._introduced()
            return self._solver

    def reopen_if_never_successful(self) -> None:
        """A solver that has only ever failed was probably not set up; that must not poison the ledger for good."""
        entries = self._ledger.entries(self._solver.fingerprint)
        if not any(entry.state == State.SUCCEEDED for entry in entries) and not self._solver.rows:
            self._ledger.reopen(worth_repeating(self._ledger, entries))

    def resume(self) -> None:
        """Follow the batch jobs that an earlier gateway left, and collect those that have ended meanwhile."""
        if isinstance(self._executor, BatchExecutor):
            with self._lock:
                for entry in take_up(self._ledger, self._solver, self._buildable):
                    self._start(self._solver, entry)

    def is_ready(self) -> bool:
        """Whether the scheduler answers, if there is one."""
        return self._executor.is_ready()

    def stored(self) -> list[Entry]:
        """The solver's runs, and those made for other `outputs` whose files can be read again in their place."""
        solver = self.solver
        own = [
            replace(entry, state=State.PENDING) if _is_misjudged(solver, entry) else entry
            for entry in self._ledger.entries(solver.fingerprint)
        ]
        rereadable = [replace(entry, state=State.SUCCEEDED) for entry in self._rereadable(solver)]
        by_design = {entry.design.key: entry for entry in [*rereadable, *own]}
        return list(by_design.values())

    def warnings(self) -> list[str]:
        solver = self.solver
        warnings = [*solver.warnings, *self._corrections, *EarlierRuns(self._ledger, solver).notice()]
        jobs = open_jobs(self._ledger, self.study.name)
        if useless := sum(entry.fingerprint != solver.fingerprint for _, entry in jobs):
            warnings.append(
                f"{counted(useless, 'batch job')} of the solver as it was before cannot be used; "
                "undo the change to collect them, or free the queue with `crashworthy runs cancel`"
            )
        return warnings

    def find(self, design: Design) -> Lookup:
        """What there is for a design, without starting or recording anything."""
        solver, design = self.solver, self._buildable(design)
        design = design if solver.rows else solver.fit(design)
        found = partial(Lookup, fingerprint=solver.fingerprint, design=design, parameters=self.study.units)
        if solver.rows:
            rows = _rows_with(solver, design)
            return found(Availability.FINISHED if rows else Availability.NO_ROW, runs=rows)
        with self._lock:
            under_way = set(self._under_way)  # first, since a run leaves it only once the ledger has the outcome
            entry = self._ledger.find(solver.fingerprint, design)
        if entry and entry.state != State.PENDING and not _is_misjudged(solver, entry):
            return found(Availability.FINISHED, runs=(Run(entry.id, design, self._ledger.outcome(entry.id), True),))
        if entry and entry.id in under_way:
            return found(Availability.UNDER_WAY)
        return found(Availability.READABLE if self._kept(solver, design) else Availability.NEEDS_RUN)

    def submit(
        self, designs: Sequence[Design], purpose: Purpose, fingerprint: str = ""
    ) -> list[tuple[Entry, Future[None] | None]]:
        """Each design's entry, and unless it was finished, a future that is done when the ledger has it."""
        solver = self.solver
        if fingerprint and fingerprint != solver.fingerprint:
            raise RefusedError(f"{self.study.source}: the solver's files changed while it was in use; start again")
        fitted = [solver.fit(self._buildable(design)) for design in designs]
        with self._lock:
            if len(self._under_way) + len(designs) > MAX_QUEUE:
                raise OverloadedError(f"more than {MAX_QUEUE} runs would be waiting; try again later")
            entries = self._ledger.ask(solver.fingerprint, fitted, purpose)
            if again := [entry.id for entry in entries if _is_misjudged(solver, entry)]:
                self._ledger.reopen(again)
                entries = [self._ledger.entry(entry.id) for entry in entries]
            pending = {entry.id: entry for entry in entries if entry.state == State.PENDING}
            if solver.rows:
                self._ledger.record([(run, _looked_up(solver, entry.design)) for run, entry in pending.items()])
                return [(entry, None) for entry in entries]
            futures = {run: self._under_way.get(run) or self._start(solver, entry) for run, entry in pending.items()}
            return [(entry, futures.get(entry.id)) for entry in entries]

    def close(self) -> None:
        """Runs under way are killed and stay pending. Batch jobs go on."""
        self._site.closed.set()
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._executor.close()

    def _buildable(self, design: Design) -> Design:
        """With its choices spelt as the study spells them, so that the ledger knows the design again."""
        self._space.check_buildable(design.values)
        return replace(design, values=self._space.as_dict(self._space.as_row(design.values)))

    def _introduced(self) -> Solver:
        solver = solver_of(self.study)
        self._ledger.introduce(solver.fingerprint, self.study.name, solver.inputs)
        self._corrections = read_again(
            self._ledger, solver, lambda entry: run_folder(self._home, self._kept(solver, entry.design) or entry.id)
        )
        return solver

    def _kept(self, solver: Solver, design: Design) -> int | None:
        """The number of a folder from which the design's outcome can be read."""
        runs = self._finished.of(solver.mark(design)) if solver.inputs else []
        return next((run for run in runs if solver.can_reread(design, run_folder(self._home, run))), None)

    def _rereadable(self, solver: Solver) -> list[Entry]:
        return [
            entry for entry in self._ledger.with_same_inputs(solver.fingerprint) if self._kept(solver, entry.design)
        ]

    def _start(self, solver: Solver, entry: Entry) -> Future[None]:
        try:
            future = self._under_way[entry.id] = self._threads.submit(self._make, solver, entry)
        except RuntimeError as error:
            raise UnavailableError("the gateway is shutting down") from error
        future.add_done_callback(lambda _: self._under_way.pop(entry.id, None))
        return future

    def _make(self, solver: Solver, entry: Entry) -> None:
        study, spec = self.study, self.study.solver
        assert isinstance(spec, ProcessSpec)
        kept = self._kept(solver, entry.design)
        job = Job(
            entry.id, dict(entry.design.values), study.to_yaml(), study.source, str(study.folder), solver.fingerprint,
            str(self._home), kept, spec.timeout, spec.retries, study.execution.restarts,
            outage_patience(study.execution, self._longest_run),
        )  # fmt: skip
        with self._site.workers, claimed(self._home, job.id, self._site.closed):
            if self._ledger.entry(entry.id).state == State.PENDING:
                if not isinstance(self._executor, BatchExecutor) and (batch_job := self._jobs.open_of(job.id)):
                    raise RefusedError(
                        f"run {job.id} is being made by {batch_job}; collect it with `execution.submit` in the study, "
                        "or give it up with `crashworthy runs cancel`"
                    )
                self._record(solver, job, self._executor.execute(job))
            job.spool("npz").unlink(missing_ok=True)
        for suffix in ("lock", "claim"):
            with suppress(PermissionError):  # on Windows, while another gateway has it open
                job.spool(suffix).unlink(missing_ok=True)

    def _record(self, solver: Solver, job: Job, outcome: Outcome) -> None:
        folder = run_folder(self._home, job.id)
        if outcome.failure and folder.exists() and getattr(self.study.solver, "keep", None) != "none":
            outcome = replace(outcome, failure=f"{outcome.failure}{FILES_ARE_IN}{folder}")
        with self._ledger.writing():
            self._ledger.record([(job.id, outcome)])
            if batch_job := self._jobs.open_of(job.id):  # a gateway was killed as it collected the job
                self._jobs.end(batch_job, outcome.failure)
        self._longest_run = max(self._longest_run, 0 if outcome.failure else outcome.seconds)
        solver.tidy(folder, failed=bool(outcome.failure))
        name, state = self.study.name, State.FAILED if outcome.failure else State.SUCCEEDED
        RUNS.labels(name, state).inc()
        SECONDS.labels(name).inc(outcome.seconds)
        log.info("run finished", extra={"solver": name, "run": job.id, "state": state, "failure": outcome.failure})


def _is_misjudged(solver: Solver, entry: Entry) -> bool:
    """An earlier release stored the machine's faults as failed runs."""
    return entry.state == State.FAILED and not solver.rows and fault_of(entry.failure) is not None


def _rows_with(solver: Solver, design: Design) -> tuple[Run, ...]:
    """A table's rows of a design. One that the table marks as failed counts only if there is no other."""
    outcomes = [_looked_up(solver, row) for row in solver.rows if _is_alike(row, design)]
    if not outcomes and any(_is_alike(row, design) for row in solver.failed_rows):
        outcomes = [Outcome(failure="the table has no usable result for it")]
    return tuple(Run(0, design, outcome, True) for outcome in outcomes)


def _is_alike(row: Design, design: Design) -> bool:
    """Whether they differ by no more than the rounding of single precision."""
    pairs = ((row.values[name], value) for name, value in design.values.items())
    return all(a == b or (not isinstance(a, str) and math.isclose(a, b, rel_tol=SINGLE_ROUNDING)) for a, b in pairs)


def _looked_up(solver: Solver, design: Design) -> Outcome:
    try:
        return solver.run(design, Path())
    except RunError as error:
        return Outcome(failure=str(error))


__getattr__ = old_names(__name__)
