"""Find a run's logs by their content and read how it ended, because exit code 0 is not success."""

import mmap
import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from crashworthy.errors import MismatchError, RunError
from crashworthy.files import read_start, read_text
from crashworthy.files.paths import relative_name
from crashworthy_gateway.decks.gathering import DECKS, SCRIPTS
from crashworthy_gateway.results import log_marks as marks
from crashworthy_gateway.results.log_marks import Solver, Text

MAX_FILES = 100_000
_ENDS_BYTES = 2**16
_MAX_WIDE_BYTES = 256 * 2**20
_NO_LOGS = {*SCRIPTS, *DECKS, ".csv", ".json", ".frd", ".md", ".rst", ".html", ".yaml", ".yml", ".bat", ".ps1"}


class Log(NamedTuple):
    """Release 0.1's description of a log by its name; `log_marks.Solver` knows one by its content."""

    files: str
    success: str | None
    failures: tuple[str, ...]


@dataclass(frozen=True)
class RunLog:
    """A log without a fault. `time` is where the solver stopped, or for Radioss where it was to, as it is spelled."""

    file: str
    solver: str
    proves: bool
    time: str = ""


def files_below(folder: Path) -> list[Path]:
    """Every file of a run."""
    found: list[Path] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
        if len(found) > MAX_FILES:
            raise MismatchError(f"{folder} holds more than {MAX_FILES:,} files, too many to search for logs")
    return [path for path in found if path.is_file()]


def check_logs(folder: Path) -> None:
    """Raise RunError if a log in the folder or below reports a failure, or stops before its closing message."""
    read_logs(folder, files_below(folder))


def read_logs(folder: Path, paths: Sequence[Path], success_mark: str = "") -> list[RunLog]:
    """The logs among a run's files. A file that holds the `success_mark` is one too.

    Raises:
        RunError: One reports a failure, or stops before its closing message, or tells of a kill and none of success.
    """
    logs, unfinished, kills, names = [], [], [], {relative_name(path, folder) for path in paths}
    # A solver's own log tells more than its printed output, and messag is shorter than d3hsp.
    for path in sorted(paths, key=lambda path: (path.name.startswith("step-"), "d3hsp" in path.name, path)):
        name = relative_name(path, folder)
        if path.suffix == ".lck" and f"{name.removesuffix('.lck')}.odb" in names:
            unfinished.append(f"{name} is there, so Abaqus is still running or was killed")
        with _opened(path) as text:
            if text is not None:
                found, is_unfinished, kill = _read_log(name, text, names, success_mark)
                logs += found
                unfinished += [f"{name} ends without a termination banner{_way_out(name)}"] * is_unfinished
                kills += [f"{name} says that a process was ended: {kill[:300]}{_way_out(name)}"] if kill else []
    if unfinished:
        raise RunError(unfinished[0])
    if kills and not any(log.proves for log in logs):
        raise RunError(kills[0])
    return logs


def _read_log(name: str, text: Text, names: Collection[str], success_mark: str) -> tuple[list[RunLog], bool, str]:
    """What the file says of each program that wrote to it, whether one did not get to its end, and any kill."""
    ends = text[:_ENDS_BYTES] + b"\n" + text[max(len(text) - _ENDS_BYTES, _ENDS_BYTES) :]
    named = [solver for solver in marks.SOLVERS if _is_named_for(solver, name, names, ends)]
    seen = [solver for solver in marks.SOLVERS if marks.last_place(solver.under_way, ends) is not None]
    searched = text if named or seen or name.endswith((".log", ".out", ".err", ".msg")) else ends
    if failure := marks.first(marks.FAILURES, searched):
        raise RunError(f"{name} reports: {failure[:300]}{_way_out(name)}")
    logs, is_unfinished = [], False
    # The Radioss starter ends in the engine's words, before anything is solved.
    is_starters = name.endswith("_0000.out") or marks.RADIOSS_STARTER in seen
    # A solver's own log holds no other program's words, and may be very long.
    for solver in named or marks.SOLVERS:
        started, ended = (marks.last_place(own, searched) for own in (solver.under_way, solver.success))
        is_its_log = solver in named or started is not None
        if is_its_log and (ended is None or (started or 0) > ended):
            is_unfinished = True
        elif ended is not None and (is_its_log or not (solver is marks.RADIOSS and is_starters)):
            logs.append(RunLog(name, solver.name, solver.proves, marks.last_time(solver.times, ends)))
    if ends.startswith(marks.CALCULIX_STATUS) and (time := marks.last_time(marks.CALCULIX_TIMES, ends)):
        logs.append(RunLog(name, "CalculiX", False, time))
    if success_mark and marks.says(success_mark, searched):
        logs.append(RunLog(name, "", True))
    return logs, is_unfinished, marks.first(marks.KILLS, ends) or ""


def _way_out(name: str) -> str:
    """For a file that need not be the solver's own log."""
    is_own = re.fullmatch(r".*(messag|mes\d{4}|d3hsp|\.sta|\.dat|_\d{4}\.out|step-\d+\.log)", name)
    return "" if is_own else " (if that file is of an earlier attempt, take it out of the run's folder)"


def _is_named_for(solver: Solver, name: str, names: Collection[str], start: bytes) -> bool:
    base = name.rpartition("/")[2]
    if solver is marks.RADIOSS and (engine := re.fullmatch(r"(.*)_(?!0000)\d{4}\.out", name)):
        # A batch system names its output job_4711.out too.
        beside = {f"{name[:-4]}.rad", f"{engine[1]}_0000.rad", f"{engine[1]}_0000.out", f"{engine[1]}T01.csv"}
        return start.split()[:1] == [base.encode()] or (int(name[-8:-4]) < 100 and not beside.isdisjoint(names))
    if solver is marks.ABAQUS and (
        start.startswith((marks.CALCULIX_STATUS, b"#RADIOSS")) or f"{name[:-4]}.cvg" in names
    ):
        return False
    return bool(re.fullmatch(solver.names, base))


@contextmanager
def _opened(path: Path) -> Iterator[Text | None]:
    """A file's bytes, mapped since a log can have gigabytes; None for one that cannot be a log."""
    try:
        if path.suffix.lower() in _NO_LOGS or (start := read_start(path, 1024)) is None or start.startswith("#!"):
            yield b"" if re.fullmatch(marks.LSDYNA.names, path.name) else None
            return
        with path.open("rb") as file:
            if b"\0" in file.read(1024):  # UTF-16, as PowerShell redirects output
                yield read_text(path, _MAX_WIDE_BYTES).encode()
            elif not file.tell():
                yield b""
            else:
                with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
                    yield text
    except OSError as error:
        raise RunError(f"{path.name} cannot be read, and may be a log: {error.strerror}") from error
