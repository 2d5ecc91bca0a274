"""Move runs into and out of the ledger."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple

from crashworthy.errors import InputError, RunError, StorageError, listing
from crashworthy.files import read_text, write_atomically
from crashworthy.runs import Design, Outcome, Purpose
from crashworthy.study import Study
from crashworthy.study.outputs import Reading
from crashworthy.study.solvers import PythonSpec, TableSpec, ValidRows
from crashworthy.tables import csv_bytes, read_table
from crashworthy.tables.table import matches
from crashworthy_gateway.carrying import EarlierRuns
from crashworthy_gateway.ledger import READING, Entry, Ledger, State
from crashworthy_gateway.provenance import Origin, Provenance
from crashworthy_gateway.solvers import solver_of
from crashworthy_gateway.solvers.base import outcome_of
from crashworthy_gateway.solvers.makeup import Makeup
from crashworthy_gateway.solvers.table import TableSolver

FORMAT = 2
"""Format 2 adds choices, derived outputs and requested runs. A file that has none of them is written as format 1."""
ARCHIVE_SUFFIX = ".jsonl"
MAX_BYTES = 4 * 2**30
_BEFORE, _AFTER = ("run", "solver", "state"), ("seconds", "failure", "fingerprint")


def export_runs(ledger: Ledger, entries: Sequence[Entry], path: Path) -> int:
    """Write finished runs as a table of their numbers or, to a .jsonl file, whole with their curves."""
    if path.suffix.lower() not in (".csv", ARCHIVE_SUFFIX):
        raise InputError(f"{path}: runs are exported to a .csv or a {ARCHIVE_SUFFIX} file")
    runs = [(entry, ledger.outcome(entry.id)) for entry in entries if entry.state != State.PENDING]
    if path.suffix.lower() == ARCHIVE_SUFFIX:
        write_atomically(path, "".join(json.dumps(line) + "\n" for line in _archive(ledger, runs)).encode())
        return len(runs)
    values = [{**entry.design.values, **({} if outcome.failure else outcome.scalars)} for entry, outcome in runs]
    names = list(dict.fromkeys(name for row in values for name in row))
    rows = (
        [e.id, e.solver, e.state, *(row.get(name) for name in names), e.seconds, e.failure, e.fingerprint]
        for (e, _), row in zip(runs, values, strict=True)
    )
    write_atomically(path, csv_bytes([*_BEFORE, *names, *_AFTER], rows))
    return len(runs)


def import_runs(
    ledger: Ledger, path: Path, study: Study | None = None, warn: Callable[[Sequence[str]], None] = lambda _: None
) -> int:
    """Take in an exported .jsonl file, or a table whose rows the user vouches to be runs of the study's solver.

    Returns how many were new. The whole file is read before anything is stored. `warn` is given the warnings on
    a table's rows.
    """
    runs = list(_from_archive(path) if path.suffix.lower() == ARCHIVE_SUFFIX else _from_table(path, study, warn))
    new, provenance = 0, Provenance(ledger)
    for source in dict.fromkeys(run.source for run in runs):
        ledger.introduce(source.fingerprint, source.solver, source.inputs)
        group = [run for run in runs if run.source == source]
        entries = ledger.ask(source.fingerprint, [run.design for run in group], source.purpose)
        outcomes = {
            e.id: run.outcome
            for e, run in zip(entries, group, strict=True)
            if e.state == State.PENDING or (e.state == State.FAILED and not run.outcome.failure)
        }
        ledger.record(outcomes.items(), source.reading)
        for entry, run in zip(entries, group, strict=True):
            if run.makeup:
                provenance.note_makeup(source.fingerprint, run.makeup)
            if run.origin and entry.id in outcomes:
                provenance.note_origin(entry.id, run.origin)
        # An earlier release may have misread the very table that is imported again.
        imported = {entry.id for entry in ledger.outdated(source.fingerprint) if not entry.seconds}
        again = [(e.id, run.outcome) for e, run in zip(entries, group, strict=True) if e.id in imported]
        ledger.correct(again if source.reading >= READING else [])
        if differing := [
            e.id
            for e, run in zip(entries, group, strict=True)
            if e.state == State.SUCCEEDED and _differs(ledger.outcome(e.id), run.outcome)
        ]:
            warn([f"{path}: has other results than the ledger's run {listing(differing, 10)}, which the ledger keeps"])
        new += len(outcomes)
    if study and path.suffix.lower() == ARCHIVE_SUFFIX:
        (earlier := EarlierRuns(ledger, solver_of(study))).carry_over()
        warn(earlier.notice())
    return new


class _Source(NamedTuple):
    fingerprint: str
    solver: str
    purpose: Purpose
    inputs: str
    reading: int = READING


class _Imported(NamedTuple):
    source: _Source
    design: Design
    outcome: Outcome
    makeup: Makeup | None = None
    origin: Origin | None = None


def _differs(stored: Outcome, given: Outcome) -> bool:
    """By more than a table's rounding."""
    pairs = ((stored.scalars[name], value) for name, value in given.scalars.items() if name in stored.scalars)
    return any(math.isfinite(one + other) and not math.isclose(one, other, rel_tol=1e-3) for one, other in pairs)


def _archive(ledger: Ledger, runs: Sequence[tuple[Entry, Outcome]]) -> Iterator[dict[str, object]]:
    """The lines of a .jsonl file. A solver's makeup goes with the first of its runs."""
    is_new = any(
        o.derived or e.purpose == Purpose.REQUESTED or any(isinstance(v, str) for v in e.design.values.values())
        for e, o in runs
    )
    yield {"crashworthy_runs": FORMAT if is_new else 1}
    outdated, provenance, seen = {entry.id for entry in ledger.outdated()}, Provenance(ledger), set()
    for entry, outcome in runs:
        line = _line(entry, outcome)
        line |= {"inputs": ledger.inputs(entry.fingerprint), "reading": 1 if entry.id in outdated else READING}
        if entry.fingerprint not in seen and (makeup := provenance.makeup(entry.fingerprint)):
            line["makeup"] = asdict(makeup)
        if (origin := provenance.origin(entry.id)) and origin.by:
            line["origin"] = asdict(origin)
        seen.add(entry.fingerprint)
        yield line | ({"derived": outcome.derived} if outcome.derived else {})


def _line(entry: Entry, outcome: Outcome) -> dict[str, object]:
    return {
        "solver": entry.solver,
        "fingerprint": entry.fingerprint,
        "purpose": entry.purpose,
        "design": entry.design.values,
        "repeat": entry.design.repeat,
        "results": {**outcome.scalars, **{name: curve.tolist() for name, curve in outcome.curves.items()}},
        "failure": outcome.failure,
        "seconds": outcome.seconds,
        "warnings": outcome.warnings,
    }


def _from_archive(path: Path) -> Iterator[_Imported]:
    lines = [(number, line) for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1) if line.strip()]
    for number, line in lines:
        try:
            run = json.loads(line)
            if number == lines[0][0]:
                if (found := run["crashworthy_runs"]) > FORMAT:
                    raise StorageError(
                        f"{path}: has run format {found}, and this release reads up to {FORMAT}; upgrade crashworthy"
                    )
                continue
            results = outcome_of(dict(run["results"]), str(path))
            values = {n: v if isinstance(v, str) and found > 1 else float(v) for n, v in run["design"].items()}
            notes = (tuple(map(str, run.get(key, ()))) for key in ("warnings", "derived"))
            outcome = Outcome(results.scalars, results.curves, str(run["failure"]), float(run["seconds"]), *notes)
            makeup = Makeup.of(run["makeup"]) if "makeup" in run else None
            # That run and that folder belong to the other ledger.
            origin = Origin.of(run["origin"] | {"run": None, "folder": ""}) if "origin" in run else None
            solver = str(run["fingerprint"]), str(run["solver"]), Purpose(run["purpose"]), str(run.get("inputs", ""))
            yield _Imported(
                _Source(*solver, int(run.get("reading", 1))),
                Design(values, int(run["repeat"])),
                outcome,
                makeup,
                origin,
            )
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"{path}: line {number}: is not from `crashworthy runs export`: {error!r}") from error


def _from_table(path: Path, study: Study | None, warn: Callable[[Sequence[str]], None]) -> Iterator[_Imported]:
    if study is None:
        raise InputError(f"{path}: name the study whose solver made these runs")
    if study.requirements.corridor:
        raise InputError(
            f"{path}: a table holds no curves, and the corridor of {study.source} needs them; "
            f"import the runs' folders or a {ARCHIVE_SUFFIX} file, or see `crashworthy runs adopt`"
        )
    solver = solver_of(study)
    fingerprint = solver.fingerprint
    # Our own export says which solver made each row, so nobody needs to vouch for it.
    read = read_table(path, list(study.parameters))
    exported = read.header[-len(_AFTER) :] == _AFTER
    if exported and fingerprint not in read.cells("fingerprint"):
        raise InputError(
            f"{path}: has no run of the solver in {study.source} as it is now; "
            "delete the column `fingerprint` to take its rows all the same, or see `crashworthy runs adopt`"
        )
    valid = ValidRows(column="fingerprint", equals=fingerprint) if exported else None
    validity = study.solver.validity if isinstance(study.solver, Reading) else {}
    checked = {name: bounds for name, bounds in validity.items() if matches(read.header, name)}
    table = TableSolver(study, TableSpec(kind="table", file=str(path.resolve()), valid=valid, validity=checked))
    warn(
        [
            *table.warnings,
            *(f"{path}: has no column {n!r}, so that `validity` is not checked" for n in validity if n not in checked),
        ]
    )
    source = _Source(fingerprint, study.name, Purpose.TRAINING, solver.inputs)
    for design in (design for design in table.rows if not design.repeat):
        try:
            scalars = table.run(design, path.parent).scalars
            fitted = design if solver.rows else solver.fit(design)
        except (RunError, InputError) as error:
            warn([f"{path}: the row with {design} is left out: {error}"])
            continue
        kept = {name: v for name, v in scalars.items() if not (exported and name in _BEFORE + _AFTER)}
        derived = tuple(name for name in kept if isinstance(study.solver, PythonSpec) and name in study.solver.outputs)
        yield _Imported(source, fitted, Outcome(kept, derived=derived), solver.makeup)
