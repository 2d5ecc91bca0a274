"""Read a solver's logs, because exit code 0 is not success."""

import mmap
import re
from dataclasses import dataclass
from pathlib import Path

from crashworthy.errors import RunError


def _spaced(words: str) -> str:
    return r" +".join(words.replace(" ", ""))


@dataclass(frozen=True)
class Log:
    """Files by name, the message that they must have, and those that they must not; the first is quoted."""

    files: str
    success: str | None
    failures: tuple[str, ...]


_LSDYNA_ERRORS = (r"\*\*\* Error \d+.*\n.*", _spaced("Error termination"))
_RADIOSS_ERRORS = (r"ERROR ID *: *\d+.*\n.*", r"RUN (?:KILLED|STOPPED).*", r"USER BREAK", r"ERROR TERMINATION")
_LOGS = (
    Log(r"(.*\.)?(messag|mes0000|d3hsp)", _spaced("Normal termination"), _LSDYNA_ERRORS),
    Log(r".*_0000\.out", None, _RADIOSS_ERRORS),
    # The Radioss engine also prints NORMAL TERMINATION when its energy or mass limit has stopped it.
    Log(r".*_(?!0000)\d{4}\.out", "NORMAL TERMINATION", _RADIOSS_ERRORS[1:]),
    Log(r".*\.sta", None, (r"THE ANALYSIS HAS NOT BEEN COMPLETED",)),
    Log(
        r"step-\d+\.log",
        None,
        (r"(?m)^ *\*ERROR.*\n?.*", r"Abaqus.* exited with error.*", _LSDYNA_ERRORS[1], *_RADIOSS_ERRORS[1:]),
    ),
)


def check_logs(folder: Path) -> None:
    """Raise RunError if a log in the folder reports a failure, or stops before its closing message."""
    for path in sorted(
        folder.iterdir(), key=lambda path: (path.name.startswith("step-"), "d3hsp" in path.name, path.name)
    ):
        for log in _LOGS:
            if re.fullmatch(log.files, path.name) and path.is_file():
                _check(path, log)


def _check(path: Path, log: Log) -> None:
    finished, failure = False, None
    if path.stat().st_size:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            finished = bool(log.success and re.search(log.success.encode(), text))
            failure = next((found[0] for pattern in log.failures if (found := re.search(pattern.encode(), text))), None)
    if failure:
        raise RunError(f"{path.name} reports: {' '.join(failure.decode('latin-1').split())[:300]}")
    if log.success and not finished:
        raise RunError(f"{path.name} ends without a termination banner")
