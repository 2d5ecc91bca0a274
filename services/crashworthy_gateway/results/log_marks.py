"""What each solver's log says when it is under way, when it has finished and when it has failed.

A mark is a regular expression that begins with plain words, which are found quickly even in gigabytes. It counts only
at the start of a line, after at most blanks, a frame of asterisks or bars, a cycle's number or a time stamp.
"""

import mmap
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

Text = bytes | mmap.mmap

_REAL = r"(\d*\.\d*(?:[Ee][-+]\d+)?)"
_LINE_START = re.compile(rb"(?:\[[-\d:.T]+\])?[ \t*|=\d]*")
_TERMINATION = " +t e r m i n a t i o n"


@dataclass(frozen=True)
class Solver:
    """`under_way` is what only this program prints, and only before its mark of `success`.

    `names` are those of files that must be its log, even if they are empty. `times` finds, near a log's start or end,
    the time at which it stopped. Its success `proves` that the whole run is done.
    """

    name: str
    under_way: tuple[str, ...]
    success: tuple[str, ...]
    names: str = r"(?!)"
    times: str = r"(?!)"
    proves: bool = True


LSDYNA = Solver(
    "LS-DYNA",
    ("LS-DYNA, A Program for Nonlinear", "Livermore +Software", r" t \d\.\d+E[-+]\d+ dt \d"),
    (f"N o r m a l{_TERMINATION}",),
    r"(.*\.)?(messag|mes0000|d3hsp)",
    rf"Problem time *= *{_REAL}\s",
)
RADIOSS = Solver(
    "Radioss",
    (*(f"{maker}Radioss.* Engine" for maker in ("Open", "Altair ", "")), "CYCLE +TIME +TIME-STEP", r"NC= *\d+ T="),
    ("NORMAL TERMINATION",),
    times=rf"FINAL TIME[ .]* {_REAL}\s",
)
RADIOSS_STARTER = Solver(
    "Radioss starter",
    tuple(f"{maker}Radioss.* Starter +\\*\\*" for maker in ("Open", "Altair ", "")),
    ("NORMAL TERMINATION", "TERMINATION WITH WARNING"),
    proves=False,
)
ABAQUS = Solver(
    "Abaqus",
    ("SUMMARY OF JOB INFORMATION:", "SOLUTION PROGRESS"),
    ("THE ANALYSIS HAS COMPLETED SUCCESSFULLY",),
    r".*\.sta",
    rf"\n +\d+ +\d+ +\d+U?(?: +\d+){{3}} +{_REAL} |\n +\d+ +\d\.\d+E[-+]\d+ +{_REAL} +\d+:\d\d",
)
SOLVERS = (
    LSDYNA,
    RADIOSS,
    RADIOSS_STARTER,
    ABAQUS,
    # A check of the input alone ends in the same words.
    Solver("Abaqus driver", (r"Abaqus JOB \S+\s*$", "Begin Abaqus/"), (r"Abaqus JOB \S+ COMPLETED",), proves=False),
    Solver("CalculiX", ("CalculiX Version ", r"increment \d+ attempt"), ("Job finished",)),
    Solver("LS-OPT", (), (r"N o r m a l[ \t\r]*$",)),
)
CALCULIX_STATUS = b"SUMMARY OF JOB INFORMATION\n"
CALCULIX_TIMES = rf"\n +\d+ +\d+ +\d+ +\d+ +{_REAL} +\S+ +\S+(?= *\r?\n)"

FAILURES = (
    r"\*\*\* Error \d+.*\n.*",
    f"E r r o r{_TERMINATION}",
    r"termination due to .*(?:mass|energy|time ?step|out-of-range|negative|cpu|sw\d).*",
    r"ERROR ID *: *\d+.*\n.*",
    # Radioss goes on to print NORMAL TERMINATION when its energy or mass limit has stopped it.
    "RUN KILLED.*",
    "RUN STOPPED.*",
    "USER BREAK",
    "ERROR TERMINATION",
    "THE ANALYSIS HAS NOT BEEN COMPLETED",
    r"\*ERROR\b.*\n?.*",
    "Abaqus.* exited with error.*",
    r"THE PROGRAM HAS DISCOVERED +\d+ FATAL ERRORS",
    r"E r r o r[ \t\r]*$",
    "forrtl: severe.*",
    *(rf"{start}\*\*\* (?:JOB|STEP) .* CANCELLED.*" for start in ("slurmstepd.*", "error: ")),
    ">> PBS: job killed.*",
    "TERM_(?:RUNLIMIT|MEMLIMIT|CPULIMIT|OWNER|ADMIN|PREEMPT).*",
    "MPI_ABORT was invoked.*",
    "BAD TERMINATION.*",
)
"""What no finished run's log has, whichever program wrote it. The first that is found is quoted."""
KILLS = (
    *(f"{start}error: Detected .* oom.kill event.*" for start in ("slurmstepd.*", "")),
    r"srun: error: \S+: tasks? \S+: .*",
    *(f"{name} noticed that .* exited on signal.*" for name in ("mpirun", "mpiexec", "orterun", "prterun")),
    "application called MPI_Abort.*",
    r"forrtl: error \(\d+\).*",
    "Program received signal SIG.*",
    "Fortran runtime error.*",
)
"""That a process was ended. MPI also ends what is left of a finished run, so a mark of success outweighs these."""


def first(marks: Sequence[str], text: Text) -> str | None:
    """The words of the first of the marks that the text has."""
    found = next((words for mark in marks for _, words in _matches(mark, text, backwards=False)), None)
    return " ".join(found.decode("latin-1").split()) if found else None


def says(words: str, text: Text) -> bool:
    """Whether the text has the user's words anywhere, other than as the end of a longer word or after a `not`."""
    mark = re.escape(words.encode())
    denials = (b"[a-z]", b"not ", b"not been ", b"non-") if words[0].isalpha() else ()
    return bool(re.search(mark + b"".join(b"(?<!(?i:%s)%s)" % (denial, mark) for denial in denials), text))


def last_place(marks: Sequence[str], text: Text) -> int | None:
    places = (next((place for place, _ in _matches(mark, text, backwards=True)), None) for mark in marks)
    return max((place for place in places if place is not None), default=None)


def last_time(pattern: str, text: bytes) -> str:
    matches = list(re.finditer(pattern.encode(), text))
    return matches[-1][matches[-1].lastindex or 0].decode() if matches else ""


@cache
def _compiled(mark: str) -> tuple[bytes, re.Pattern[bytes]]:
    """The words that a mark begins with, and the whole of it."""
    words = re.match(r"(?:(?:[^\\.+*?(\[{$]|\\\*)(?![+*?{]))+", mark)
    assert words is not None
    return words[0].replace("\\", "").encode(), re.compile(mark.encode(), re.MULTILINE)


def _matches(mark: str, text: Text, *, backwards: bool) -> Iterator[tuple[int, bytes]]:
    words, pattern = _compiled(mark)
    place = text.rfind(words, 0) if backwards else text.find(words, 0)
    while place >= 0:
        before = text[max(place - 200, 0) : place].rpartition(b"\n")[2]
        if _LINE_START.fullmatch(before) and (match := pattern.match(text[place : place + 1000])):
            yield place, match[0]
        place = text.rfind(words, 0, place + len(words) - 1) if backwards else text.find(words, place + 1)
