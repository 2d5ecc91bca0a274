"""The designs that callers have asked for, and the runs that count against their quota, in SQLite.

Outcomes are not kept here. They are in the gateway's ledger, like those of any run.
"""

import json
import math
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from crashworthy.errors import OverloadedError, RefusedError, StorageError, counted
from crashworthy.model.solver_runs import Quota
from crashworthy.runs import Design
from crashworthy_trainer.solver_runs.offer import MAX_QUOTA_HOURS

FORMAT = 1
FILE = "solver-requests.sqlite"
MAX_REQUESTS = 100_000
"""The newest ones are remembered. An older design can be asked for again, which costs nothing."""
MAX_OPEN = 500
"""Runs that have not ended. Each holds one of the gateway's 2,000 streams, which the trainings need too."""

_SCHEMA = (
    "CREATE TABLE requests (id TEXT PRIMARY KEY, study TEXT NOT NULL, design TEXT NOT NULL, solvers TEXT NOT NULL)",
    """CREATE TABLE open_runs (
        key TEXT PRIMARY KEY, solver TEXT NOT NULL, fingerprint TEXT NOT NULL, design TEXT NOT NULL)""",
    "CREATE TABLE charges (time REAL NOT NULL)",
    f"PRAGMA user_version = {FORMAT}",
)
_FORGET_OLD_REQUESTS = (
    "DELETE FROM requests WHERE rowid <= (SELECT rowid FROM requests ORDER BY rowid DESC LIMIT 1 OFFSET ?)"
)


@dataclass(frozen=True)
class Request:
    """A design that was asked for. `solvers` has the fingerprint that each load case's solver had then."""

    id: str
    study: str
    design: Design
    solvers: Mapping[str, str]


@dataclass(frozen=True)
class OpenRun:
    """A run that a caller waits for. Requests that come to the same solver and deck have the same `key`."""

    key: str
    solver: str
    fingerprint: str
    design: Design


class RequestStore:
    """Safe between threads and processes. The quota is `runs` within any `hours`, by the `clock`'s seconds."""

    def __init__(self, path: Path, runs: int, hours: float, clock: Callable[[], float] = time.time) -> None:
        self._path, self._runs, self._hours, self._clock = path, runs, hours, clock
        with self._transaction() as db:
            if (found := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise StorageError(f"{path}: has format {found}, and this release reads up to {FORMAT}; upgrade it")
            if not found:
                for statement in _SCHEMA:
                    db.execute(statement)

    def add(
        self, request: Request, to_make: Sequence[OpenRun], to_await: Sequence[OpenRun]
    ) -> tuple[list[OpenRun], int]:
        """Keep a request and open its runs, all or nothing. Those `to_make` count against the quota.

        Returns:
            The runs that were not open before, and how many of them were counted.

        Raises:
            OverloadedError: The quota does not cover the runs just now.
            RefusedError: It never will.
        """
        with self._transaction() as db:
            charged, free = _open(db, to_make), _open(db, to_await)
            if (charged or free) and db.execute("SELECT count(*) FROM open_runs").fetchone()[0] > MAX_OPEN:
                raise OverloadedError(f"more than {MAX_OPEN} requested runs would be waiting; try again later")
            if charged:
                self._charge(db, len(charged))
            row = request.id, request.study, json.dumps(request.design.values), json.dumps(request.solvers)
            db.execute("INSERT OR REPLACE INTO requests VALUES (?, ?, ?, ?)", row)
            db.execute(_FORGET_OLD_REQUESTS, (MAX_REQUESTS,))
        return charged + free, len(charged)

    def request(self, id: str) -> Request | None:
        with self._transaction() as db:
            row = db.execute("SELECT study, design, solvers FROM requests WHERE id = ?", (id,)).fetchone()
        return Request(id, row[0], Design(json.loads(row[1])), json.loads(row[2])) if row else None

    def open_runs(self) -> list[OpenRun]:
        with self._transaction() as db:
            rows = db.execute("SELECT key, solver, fingerprint, design FROM open_runs ORDER BY rowid").fetchall()
        return [OpenRun(key, name, mark, Design(json.loads(design))) for key, name, mark, design in rows]

    def close_run(self, run: OpenRun) -> None:
        with self._transaction() as db:
            db.execute("DELETE FROM open_runs WHERE key = ?", (run.key,))

    def quota(self) -> Quota:
        with self._transaction() as db:
            ends = self._ends_of_charges(db)
        if not self._runs:
            return Quota(0, self._hours, 0, None)
        left = max(self._runs - len(ends), 0)
        wait = 0.0 if left else max(ends[-self._runs] - self._clock(), 0.0)
        return Quota(self._runs, self._hours, left, wait)

    def _charge(self, db: sqlite3.Connection, count: int) -> None:
        ends, stated = self._ends_of_charges(db), f"{counted(self._runs, 'run')} in {self._hours:g} h"
        if count > self._runs:
            raise RefusedError(f"the design needs {counted(count, 'new run')}, and the whole quota is {stated}")
        if (too_many := len(ends) + count - self._runs) > 0:
            when = datetime.fromtimestamp(math.ceil(ends[too_many - 1]), UTC)
            raise OverloadedError(
                f"the design needs {counted(count, 'new run')}, and the quota of {stated} has "
                f"{max(self._runs - len(ends), 0)} left; ask again from {when:%Y-%m-%d %H:%M:%S} UTC"
            )
        db.executemany("INSERT INTO charges VALUES (?)", [(self._clock(),)] * count)
        db.execute("DELETE FROM charges WHERE time < ?", (self._clock() - 3600 * MAX_QUOTA_HOURS,))

    def _ends_of_charges(self, db: sqlite3.Connection) -> list[float]:
        """When each run that counts now will cease to, the earliest first."""
        query = "SELECT time + ?1 FROM charges WHERE time + ?1 > ?2 ORDER BY time"
        return [end for (end,) in db.execute(query, (3600 * self._hours, self._clock()))]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self._path, timeout=20, isolation_level=None)) as db, db:
                db.execute("BEGIN IMMEDIATE")
                yield db
        except (OSError, sqlite3.Error) as error:
            raise StorageError(f"{self._path}: cannot be used: {error}") from error


def _open(db: sqlite3.Connection, runs: Sequence[OpenRun]) -> list[OpenRun]:
    """Store the runs as open, and return those that were not so before."""
    opened = []
    for run in runs:
        row = run.key, run.solver, run.fingerprint, json.dumps(run.design.values)
        if db.execute("INSERT OR IGNORE INTO open_runs VALUES (?, ?, ?, ?)", row).rowcount:
            opened.append(run)
    return opened
