"""Take callers' designs to the gateway, and see their runs through."""

import hashlib
import json
import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from prometheus_client import Counter

from crashworthy.errors import (
    CancelledError,
    CrashworthyError,
    InputError,
    NotFoundError,
    OverloadedError,
    RefusedError,
    StorageError,
    UnavailableError,
    suggest,
)
from crashworthy.model.solver_runs import Quota, SolverRun, SolverRunState
from crashworthy.model.suitability import check_parameters
from crashworthy.rpc.gateway import GatewayClient, SolverInfo
from crashworthy.runs import Availability, Design, Lookup, Purpose, is_licence_failure
from crashworthy.study import Study
from crashworthy_trainer.solver_runs.judging import judged
from crashworthy_trainer.solver_runs.offer import Offer, allowed_design
from crashworthy_trainer.solver_runs.store import OpenRun, Request, RequestStore

REQUESTS = Counter("crashworthy_solver_requests", "Designs that callers asked the solver for.", ["study", "outcome"])

_RETRY_SECONDS = 10.0
log = logging.getLogger("crashworthy")


class Requests:
    """What callers have asked for, and what has become of it.

    A gateway that restarts makes a run again only if somebody asks for it, so a thread waits on each open run.
    """

    def __init__(self, offer: Offer, gateway: GatewayClient, store: RequestStore) -> None:
        self._studies = {study.name: study for study in offer.studies}
        self._gateway, self._store = gateway, store
        self._asking, self._stopped = threading.Lock(), threading.Event()

    def resume(self) -> None:
        """Go on with the runs that were open when the trainer stopped. They have been counted already."""
        for run in self._store.open_runs():
            self._follow(run)

    def stop(self) -> None:
        self._stopped.set()

    def quota(self) -> Quota:
        with _private():
            return self._store.quota()

    def ask(self, name: str, values: Mapping[str, Any]) -> SolverRun:
        """Start those of the design's runs that the gateway neither has nor is making."""
        study, outcome = self._study(name), "refused"
        try:
            design = allowed_design(study, values)
            # Otherwise a run could start and end between another call's look at the ledger and its charge.
            with self._asking, _private():
                found = self._find(study, design)
                request, outcome = self._submit(study, design, found)
        except OverloadedError:
            outcome = "over_quota"
            raise
        finally:
            REQUESTS.labels(name, outcome).inc()
        log.info("solver asked", extra={"request": request.id, "study": name, "outcome": outcome})
        return judged(request, study, found, awaited=found.keys())

    def result(self, id: str) -> SolverRun:
        with _private():
            if not (request := self._store.request(id)):
                raise NotFoundError(f"there is no run {id[:40]!r}; ask for its design again")
            # Before the ledger is read, since a run is closed only once its outcome is there.
            open_keys = {run.key for run in self._store.open_runs()}
        study = self._study(request.study)
        try:
            design = allowed_design(study, request.design.values)
        except InputError as error:
            why = f"the study has changed since the design was asked for: {error}"
            return SolverRun(id, study.name, SolverRunState.OUTDATED, dict(request.design.values), failure=why)
        found = self._find(study, design)
        awaited = [name for name, lookup in found.items() if _key(lookup) in open_keys]
        return judged(request, study, found, awaited)

    def _study(self, name: str) -> Study:
        if name not in self._studies:
            raise NotFoundError(f"the trainer offers no study {name[:100]!r}; {suggest(name, self._studies)}")
        return self._studies[name]

    def _find(self, study: Study, design: Design) -> dict[str, Lookup]:
        """What the gateway has for each load case. Its errors name the operator's files, so only the log gets them."""
        found = {}
        try:
            for name, case in study.cases.items():
                found[name] = self._gateway.find(case.solver_name, design.part(case.parameters))
                check_parameters(case.units, found[name].parameters, case.source, "the gateway's solver")
        except CrashworthyError as error:
            log.error("the gateway cannot be asked", extra={"study": study.name, "cause": str(error)})
            if isinstance(error, UnavailableError):
                raise UnavailableError("the trainer cannot reach its gateway just now; try again later") from None
            raise RefusedError(f"the solver of {study.name} cannot be asked, and the trainer's log says why") from None
        return found

    def _submit(self, study: Study, design: Design, found: Mapping[str, Lookup]) -> tuple[Request, str]:
        """Returns the request as it is stored, and whether it `started` any run or the design was `known`."""
        to_make: list[OpenRun] = []
        to_await: list[OpenRun] = []
        for name, case in study.cases.items():
            lookup = found[name]
            if lookup.availability == Availability.NO_ROW:
                raise NotFoundError(
                    f"{case.name} is a table of earlier runs: it has no such design, and cannot run one"
                )
            if lookup.availability != Availability.FINISHED:
                run = OpenRun(_key(lookup), case.solver_name, lookup.fingerprint, design.part(case.parameters))
                (to_make if lookup.availability == Availability.NEEDS_RUN else to_await).append(run)
        solvers = {name: lookup.fingerprint for name, lookup in found.items()}
        request = Request(_digest(study.name, design.values, solvers), study.name, design, solvers)
        opened, charged = self._store.add(request, to_make, to_await)
        for run in opened:
            self._follow(run)
        return request, "started" if charged else "known"

    def _follow(self, run: OpenRun) -> None:
        threading.Thread(target=self._see_through, args=(run,), daemon=True).start()

    def _see_through(self, run: OpenRun) -> None:
        while not self._wait_for(run):
            if self._stopped.wait(_RETRY_SECONDS):
                return
        if not self._stopped.is_set():  # a call that the stop has cut short says nothing of the run
            self._store.close_run(run)

    def _wait_for(self, run: OpenRun) -> bool:
        """Have the gateway make the run. True once it has ended or is refused; False if it must be asked again."""
        solver = SolverInfo(run.solver, run.fingerprint, {}, 1, (), ())
        try:
            list(self._gateway.run(solver, [run.design], Purpose.REQUESTED))
        except Exception as error:
            if not self._stopped.is_set():
                log.error("a requested run was not made", extra={"solver": run.solver, "cause": str(error)})
            will_pass = isinstance(error, UnavailableError | OverloadedError | CancelledError)
            return is_licence_failure(str(error)) or not will_pass
        return True


@contextmanager
def _private() -> Iterator[None]:
    """Keep the path of the store from the caller."""
    try:
        yield
    except StorageError as error:
        log.error("the requests cannot be stored", extra={"cause": str(error)})
        raise StorageError("the trainer cannot use its record of the requests, and its log says why") from None


def _key(lookup: Lookup) -> str:
    return _digest(lookup.fingerprint, lookup.design.values)


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:20]
