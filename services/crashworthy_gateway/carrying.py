"""Keep the runs that a change to a solver cannot have altered, and find those that it may have."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

from crashworthy.errors import InputError, RunError
from crashworthy.runs import FILES_ARE_IN, Design, Outcome
from crashworthy_gateway.ledger import Entry, Ledger, State
from crashworthy_gateway.provenance import Origin, Provenance, TakenOver
from crashworthy_gateway.run_folders import FinishedRuns, run_folder
from crashworthy_gateway.solvers.base import Solver
from crashworthy_gateway.solvers.command import CommandSolver
from crashworthy_gateway.solvers.in_memory import InMemorySolver
from crashworthy_gateway.solvers.makeup import Makeup

_TRIES = 5
"""A solver that has made more runs than this is in use, and is no longer just being tried after a change."""


@dataclass(frozen=True)
class Version:
    """An earlier version of a solver, by its last fingerprint, with the successful runs that the present one lacks."""

    fingerprint: str
    entries: list[Entry]


class EarlierRuns:
    """The ledger's runs of other solvers, as one solver sees them."""

    def __init__(self, ledger: Ledger, solver: Solver) -> None:
        self._ledger, self._solver, self._home = ledger, solver, ledger.path.parent
        self._provenance, self._finished = Provenance(ledger), FinishedRuns(self._home)
        self.inputs, self.makeup = cache(self._inputs), cache(self._makeup)
        self._suits: dict[tuple[object, ...], bool] = {}
        self._space = cache(lambda: solver.study.space)

    @cached_property
    def outdated(self) -> set[int]:
        """The runs that an earlier release read, by rules that could pass a half-finished one."""
        return {entry.id for entry in self._ledger.outdated()}

    def carry_over(self) -> None:
        """Give the solver the runs that had the same inputs, but for those read from their folders on demand."""
        solver = self._solver
        alike = self._provenance.fingerprints(solver.inputs) if solver.inputs else []
        others = [entry for own in alike if own != solver.fingerprint for entry in self._ledger.entries(own)]
        known = {entry.design.key for entry in self._ledger.entries(solver.fingerprint)} if others else set()
        carried, working = [], {entry.fingerprint for entry in others if entry.state == State.SUCCEEDED}
        for entry in sorted(others, key=lambda entry: (entry.state == State.FAILED, -entry.id)):
            if entry.state == State.PENDING or entry.design.key in known or not self._is_unchanged(entry):
                continue
            # A solver that has only ever failed was probably not set up.
            if entry.fingerprint not in working and _gave_nothing(self._ledger.outcome(entry.id)):
                continue
            is_trusted = entry.id not in self.outdated or not isinstance(solver, CommandSolver)
            if is_trusted and (outcome := self._carried(entry)):
                origin = self._provenance.origin(entry.id) or Origin("carried", entry.id)
                carried.append(TakenOver(entry.design, entry.purpose, outcome, origin))
                known.add(entry.design.key)
        if carried:
            self._provenance.take_over(solver, carried)

    def versions(self, fingerprint: str = "") -> list[Version]:
        """Those under the study's name, the last used first; or else those whose fingerprint starts so."""
        solver, own = self._solver, self._solver.fingerprint
        entries = [e for e in reversed(self._ledger.entries()) if e.state == State.SUCCEEDED]
        known = {entry.design.key for entry in entries if entry.fingerprint == own}
        others = [entry for entry in entries if entry.fingerprint != own and self.suits(entry.design)]
        others = [
            entry
            for entry in others
            if not (self._is_unchanged(entry) and (entry.design.key in known or self._can_reread(entry)))
        ]
        named = (
            e
            for e in others
            if (e.fingerprint.startswith(fingerprint) if fingerprint else e.solver == solver.study.name)
        )
        versions: list[Version] = []
        counted_for: set[str] = set()
        for last in dict.fromkeys(entry.fingerprint for entry in named):
            if last not in counted_for:
                alike = [entry for entry in others if self._had_the_inputs_of(last, entry)]
                counted_for |= {entry.fingerprint for entry in alike}
                newest = {entry.design.key: entry for entry in reversed(alike) if entry.design.key not in known}
                versions.append(Version(last, sorted(newest.values(), key=lambda entry: entry.id)))
        return versions

    def counterparts(self, version: Version) -> Iterator[tuple[Entry, Entry]]:
        """For each design that both versions have, but not from the same solver run: its run then, and now."""
        entries = [entry for entry in self._ledger.entries() if entry.state != State.PENDING]
        own = {entry.design.key: entry for entry in entries if entry.fingerprint == self._solver.fingerprint}
        for entry in reversed(entries):
            is_comparable = entry.state == State.SUCCEEDED and entry.design.key in own and not self._is_unchanged(entry)
            if is_comparable and self._had_the_inputs_of(version.fingerprint, entry):
                now = own.pop(entry.design.key)
                origin = self._provenance.origin(now.id)
                if not (
                    origin and origin.run and self._had_the_inputs_of(entry.fingerprint, self._ledger.entry(origin.run))
                ):
                    yield entry, now

    def notice(self) -> list[str]:
        """What to tell someone who is about to start afresh after a change."""
        own = self._ledger.entries(self._solver.fingerprint)
        if (
            self._solver.rows
            or sum(e.state == State.SUCCEEDED and self._is_made(e) for e in own[: 20 * _TRIES]) > _TRIES
        ):
            return []
        has_others = self._ledger.successes_by_fingerprint(self._solver.study.name).keys() - {self._solver.fingerprint}
        versions = self.versions() if has_others else []
        if not (versions and (count := len(versions[0].entries))):
            return []
        study = self._solver.study
        file, is_case, case = study.source.partition(": load_cases.")
        model = study.name.removesuffix(f".{case}") if is_case else study.name
        unused = f"its {count} earlier runs are not used" if count > 1 else "its earlier runs are not used (it has 1)"
        changed = f"the solver's files or options have changed, so {unused}"
        if study.training.prior:
            return [f"{changed}, except through the prior if that has learned them"]
        prior = "starts from the model that was trained on them"
        if isinstance(self._solver, InMemorySolver):
            return [f"{changed}; `train(study, prior={model + '@challenger'!r})` {prior}"]
        return [
            f"{changed}. If the change does not alter results, `crashworthy runs adopt {shlex.quote(file)}` takes them "
            f"over. If it does and you have given no prior, "
            f"`crashworthy train {shlex.quote(file)} --prior {model}@challenger` {prior}"
        ]

    def suits(self, design: Design) -> bool:
        """Whether the study as it is now could ask for the design."""
        if design.key not in self._suits:
            self._suits[design.key] = self._could_ask_for(design)
        return self._suits[design.key]

    def folder(self, entry: Entry) -> Path | None:
        """Where the solver's files of a run are, if they were kept."""
        origin = self._provenance.origin(entry.id)
        if origin and origin.folder:
            return origin.kept_folder
        mark = (self.makeup(entry.fingerprint) or Makeup()).mark(self.inputs(entry.fingerprint), entry.design.values)
        return next((run_folder(self._home, run) for run in self._finished.of(mark)), None)

    def reading_of(self, entry: Entry) -> dict[str, object] | None:
        """The keys by which a run's results were read, if they are known."""
        if makeup := self.makeup(entry.fingerprint):
            return dict(makeup.reading)
        return self._solver.reading_behind(entry.fingerprint, self.inputs(entry.fingerprint))

    def as_read_now(self, entry: Entry, folder: Path | None) -> Outcome | None:
        """What the run gives by the study's present `outputs`: from the folder, or else from the stored curves."""
        solver, stored, reading = self._solver, self._ledger.outcome(entry.id), self.reading_of(entry)
        is_current = reading == solver.makeup.reading and entry.id not in self.outdated
        if not is_current and folder and isinstance(solver, CommandSolver) and solver.has_result_files(folder):
            try:
                return replace(solver.read_folder(entry.design, folder), seconds=stored.seconds)
            except RunError as error:
                return Outcome(failure=f"{error}{FILES_ARE_IN}{folder}", seconds=stored.seconds)
        if reading == solver.makeup.reading:
            return stored
        return None if reading is None else solver.from_stored(entry.design, stored, reading)

    def _could_ask_for(self, design: Design) -> bool:
        parameters = self._solver.study.parameters
        if design.values.keys() != parameters.keys() or design.repeat:
            return False
        try:
            self._space().check_buildable(design.values)
            is_spelled_alike = all(design.values[name] in p.choices for name, p in parameters.items() if p.choices)
            return is_spelled_alike and self._solver.fit(design).key == design.key
        except InputError:
            return False

    def _is_made(self, entry: Entry) -> bool:
        return self._provenance.origin(entry.id) is None

    def _carried(self, entry: Entry) -> Outcome | None:
        if self.reading_of(entry) != self._solver.makeup.reading and self._can_reread(entry):
            return None
        origin = self._provenance.origin(entry.id)
        return self.as_read_now(entry, self.folder(entry) if origin and origin.folder else None)

    def _can_reread(self, entry: Entry) -> bool:
        runs = self._finished.of(self._solver.mark(entry.design))
        return any(self._solver.can_reread(entry.design, run_folder(self._home, run)) for run in runs)

    def _is_unchanged(self, entry: Entry) -> bool:
        return self._had_the_inputs_of(self._solver.fingerprint, entry) and self.suits(entry.design)

    def _had_the_inputs_of(self, fingerprint: str, entry: Entry) -> bool:
        """Whether that solver would have been given just what this run was."""
        one, other = (
            (self.inputs(own), (self.makeup(own) or Makeup()).selected_by(entry.design.values))
            for own in (fingerprint, entry.fingerprint)
        )
        return one == other

    def _inputs(self, fingerprint: str) -> str:
        return (
            self._solver.inputs
            if fingerprint == self._solver.fingerprint
            else self._ledger.inputs(fingerprint) or fingerprint
        )

    def _makeup(self, fingerprint: str) -> Makeup | None:
        return self._solver.makeup if fingerprint == self._solver.fingerprint else self._provenance.makeup(fingerprint)


def worth_repeating(ledger: Ledger, entries: Sequence[Entry]) -> list[int]:
    """Of failed runs, not those whose results are at hand and failed only by how they are read."""
    provenance = Provenance(ledger)
    failed = [entry.id for entry in entries if entry.state == State.FAILED]
    return [run for run in failed if not provenance.origin(run) and _gave_nothing(ledger.outcome(run))]


def _gave_nothing(outcome: Outcome) -> bool:
    return not (outcome.scalars or outcome.curves)
