"""Tell the machine's faults from the design's, by the same rules wherever a run was made.

A fault of the machine says nothing about the design, so it never reaches the ledger as a failed run.
"""

import re
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path

from crashworthy.runs import FILES_ARE_IN, is_licence_failure
from crashworthy_gateway.run_folders import Finish

TIME_LIMIT = "the time limit of {:g} s was reached"
"""The failure of a run that took longer than the study's `timeout`, which is the design's."""
_LAST_LINES, _LAST_BYTES = 15, 4000  # enough for a message and the closing banner of MPI or a solver after it


class Fault(Enum):
    KILL = auto()
    """The run was ended from outside, or lost with its node. Another attempt will probably get through."""
    LIMIT = auto()
    """The job ran out of wall time or memory, and will probably do so again."""
    OUTAGE = auto()
    """A licence, a server or a file system is not to be had just now."""


_WORDS = {
    Fault.OUTAGE: (
        r"Connection (refused|timed out)|No route to host|Network is unreachable|failure in name resolution",
        r"\bConnection(Refused|Reset|Aborted)?Error\b|\bRemoteDisconnected\b|HTTP Error (429|50[234])\b",
        r"No space left on device|Disk quota exceeded|(?i:stale (NFS )?file handle)|Input/output error",
        r"Read-only file system|Transport endpoint is not connected|after transport endpoint shutdown",
        r"UM-Bridge server \S+ cannot be reached| failed: (status (408|429|50[234])\b|Remote end closed)",
    ),
    Fault.LIMIT: (
        r"DUE TO TIME LIMIT|ended as (TIMEOUT|OUT_OF_MEMORY)|oom[-_]kill|\bMemoryError\b|Cannot allocate memory",
        r"PBS: job killed: \w+ \S+ exceeded|TERM_(RUN|MEM|CPU)LIMIT|tasks? \S+: Out Of Memory",
    ),
    Fault.KILL: (
        # A shell reports a child's end by SIGHUP, SIGINT, SIGKILL or SIGTERM as 128 and the signal's number.
        r"exited with code (129|130|137|143)\b|was ended by SIG|died with signal (1|2|9|15)\b",
        r"^Killed$|line \d+: +\d+ Killed|process killed \(SIGTERM\)|(?i:signal:? (9|15) \((Killed|Terminated)\))",
        r"\*\*\* (JOB|STEP) .* CANCELLED|PBS: job killed|TERM_(OWNER|ADMIN|PREEMPT)|tasks? \S+: (Killed|Terminated)",
        # One node lacks what the others have, or drops out of a job that spans several.
        r"exited with code 127: .*(not found|No such file or directory)|error while loading shared libraries",
        r"srun: error: Node failure|lost communication with a remote daemon",
    ),
}
_PATTERNS = {fault: re.compile("|".join(words)) for fault, words in _WORDS.items()}
_SOLVERS_OWN = re.compile(r" reports: (?!BAD TERMINATION)|^the time limit of ")
_CRASH = re.compile(r"(?i)segmentation fault|floating.point exception|signal:? (6|8|11)\b")
_HAS_LICENCE = re.compile(r"(?i)checked out|licen[cs]es? .*(granted|obtained|acquired)")


def fault_of(text: str) -> Fault | None:
    """The machine's fault that a failure, or a line of a log, tells of."""
    if is_licence_failure(text):
        return Fault.OUTAGE
    cause = text.partition(FILES_ARE_IN)[0]
    fault = next((fault for fault, pattern in _PATTERNS.items() if pattern.search(cause)), None)
    return None if fault is Fault.KILL and _CRASH.search(cause) else fault


def diagnose(failure: str, folder: Path) -> tuple[Fault | None, str]:
    """A failed run's fault, or None if the design is to blame, and the failure with the words that show it.

    A wrapper often hides the cause behind an exit code of its own, so the last lines that were printed count too.
    """
    fault = fault_of(failure)
    if not failure or fault in (Fault.OUTAGE, Fault.LIMIT):
        return fault, failure
    finish = Finish.read(folder)
    lines = [] if finish and any(log.proves for log in finish.logs or ()) else _last_printed(folder)
    # When one rank of a solver gives up or crashes, MPI kills the others. So does our own time limit.
    crash = next(filter(_CRASH.search, lines), None)
    if fault:
        return (None, f"{failure}; it printed: {crash}") if crash else (fault, failure)
    believed = {Fault.OUTAGE} if crash or _SOLVERS_OWN.search(failure) else set(Fault)
    for line in reversed(lines):
        if (found := fault_of(line)) in believed:
            return found, f"{failure}; it printed: {line}"
        if _HAS_LICENCE.search(line):
            break
    return None, failure


def last_lines(file: Path) -> list[str]:
    """Those of a log that are not blank; none if it cannot be read."""
    with suppress(OSError), file.open("rb") as log:
        log.seek(max(file.stat().st_size - _LAST_BYTES, 0))
        lines = [line.strip()[:300] for line in log.read(_LAST_BYTES).decode(errors="replace").splitlines()]
        return list(filter(None, lines))[-_LAST_LINES:]
    return []


def _last_printed(folder: Path) -> list[str]:
    logs = sorted(folder.rglob("step-*.log"), key=lambda log: (len(log.name), log.name))
    return [line for log in logs for line in last_lines(log)][-_LAST_LINES:]
