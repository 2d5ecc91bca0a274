"""One run to make, and the files through which its result is handed over.

spool/17.claim    locked by the gateway that is waiting for run 17
spool/17.lock     locked by the worker that is making it; holds that worker's mark
spool/17.npz      its outcome, until the ledger has it
"""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from crashworthy.locks import locked

MARK = "CRASHWORTHY_WORKER"
"""An environment variable by which all that a worker has started can be found, whatever its process group."""


@dataclass(frozen=True)
class Job:
    id: int
    values: dict[str, float]
    study: str
    source: str
    study_folder: str
    fingerprint: str
    home: str
    twin: int | None = None
    timeout: float | None = None
    retries: int = 0

    @property
    def solver(self) -> tuple[str, ...]:
        """What a worker is set up from. Two studies can share a fingerprint and differ in how it is called."""
        return self.fingerprint, self.study, self.study_folder

    def spool(self, suffix: str) -> Path:
        return Path(self.home, "spool", f"{self.id}.{suffix}")


def run_folder(home: str | Path, run: int) -> Path:
    return Path(home, "runs", str(run))


def end_marked(mark: str) -> None:
    """Kill every other process that carries a worker's mark."""
    for _ in range(5 if mark else 0):  # again, in case one of them was just starting another
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.pid != os.getpid() and process.environ().get(MARK) == mark:
                    process.kill()
                    found.append(process)
        if not found:
            return


def end_orphans(home: Path) -> None:
    """Kill solvers whose worker has died."""
    for path in home.glob("spool/*.lock"):
        with suppress(BlockingIOError), locked(path, wait=False) as lock:
            end_marked(lock.read())
            lock.truncate(0)
