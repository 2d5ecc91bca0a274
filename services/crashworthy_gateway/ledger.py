"""Every run ever asked for, with its raw outputs, in SQLite."""

import io
import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from itertools import count
from pathlib import Path

import numpy as np

from crashworthy.errors import NotFoundError, StorageError
from crashworthy.runs import Design, Outcome, Purpose
from crashworthy_gateway.run_folders import highest_run

FORMAT = 3
FILE = "ledger.sqlite"
READING = 2
"""The version of the rules by which results are read. By those of release 0.1, a half-finished run could pass."""

_SCHEMA = (
    "CREATE TABLE solvers (fingerprint TEXT PRIMARY KEY, name TEXT NOT NULL, inputs TEXT NOT NULL)",
    """CREATE TABLE runs (
        id INTEGER PRIMARY KEY AUTOINCREMENT,
        fingerprint TEXT NOT NULL REFERENCES solvers,
        design TEXT NOT NULL,
        repeat INTEGER NOT NULL,
        purpose TEXT NOT NULL,
        state TEXT NOT NULL DEFAULT 'pending',
        failure TEXT NOT NULL DEFAULT '',
        seconds REAL NOT NULL DEFAULT 0,
        asked TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%SZ')),
        outcome BLOB,
        UNIQUE (fingerprint, design, repeat))""",
)
_MIGRATIONS = (
    _SCHEMA,
    ("ALTER TABLE runs ADD COLUMN reading INTEGER NOT NULL DEFAULT 1", "ALTER TABLE runs ADD COLUMN superseded BLOB"),
    (
        """CREATE TABLE jobs (
            name TEXT PRIMARY KEY,
            run INTEGER NOT NULL REFERENCES runs,
            mark TEXT NOT NULL,
            scheduler TEXT NOT NULL,
            submitted REAL NOT NULL,
            id TEXT NOT NULL,
            words TEXT NOT NULL,
            ended REAL)""",
        "CREATE UNIQUE INDEX open_jobs ON jobs (run) WHERE ended IS NULL",
    ),
)
"""What leads to each format from the one before. They run at the first write, so that a read-only home still opens."""
_STORE = "UPDATE runs SET state = ?, failure = ?, seconds = ?, outcome = ?, reading = ?"
_OF_DESIGN = "fingerprint = ? AND design = ? AND repeat = ?"
_ENTRIES = """SELECT id, name, fingerprint, design, repeat, purpose, state, failure, seconds, asked
    FROM runs JOIN solvers USING (fingerprint)"""


class State(StrEnum):
    PENDING = "pending"
    SUCCEEDED = "succeeded"
    FAILED = "failed"


@dataclass(frozen=True)
class Entry:
    """A run without its outputs."""

    id: int
    solver: str
    fingerprint: str
    design: Design
    purpose: Purpose
    state: State
    failure: str
    seconds: float
    asked: str


def pack(outcome: Outcome) -> bytes:
    """An npz archive: a JSON header, then the curves in its order. No pickle is involved."""
    header = {
        "scalars": dict(outcome.scalars),
        "curves": list(outcome.curves),
        "failure": outcome.failure,
        "seconds": outcome.seconds,
        "warnings": outcome.warnings,
        "derived": outcome.derived,
    }
    buffer = io.BytesIO()
    np.savez(buffer, np.frombuffer(json.dumps(header).encode(), np.uint8), *outcome.curves.values())
    return buffer.getvalue()


def unpack(data: bytes) -> Outcome:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        header = json.loads(archive["arr_0"].tobytes())
        curves = {name: archive[f"arr_{k}"] for k, name in enumerate(header["curves"], start=1)}
    warnings, derived = (tuple(header.get(key, ())) for key in ("warnings", "derived"))
    return Outcome(header["scalars"], curves, header["failure"], header["seconds"], warnings, derived)


class Ledger:
    """Safe between threads, and between processes on a file system whose locks work."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.RLock()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._db = sqlite3.connect(path, timeout=120, isolation_level=None, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise StorageError(f"{path}: cannot be opened: {error}") from error
        if (found := self._format()) > FORMAT:
            raise StorageError(
                f"{path}: has ledger format {found}, and this release reads up to {FORMAT}; upgrade crashworthy"
            )
        if not found:
            with self.writing():
                pass

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def introduce(self, fingerprint: str, name: str, inputs: str) -> None:
        with self.writing() as db:
            db.execute("INSERT OR IGNORE INTO solvers VALUES (?, ?, ?)", (fingerprint, name, inputs))
            # An import may have named the solver before its files were known.
            db.execute("UPDATE solvers SET inputs = ? WHERE fingerprint = ? AND inputs = ''", (inputs, fingerprint))

    def inputs(self, fingerprint: str) -> str:
        with self.reading() as db:
            return db.execute("SELECT inputs FROM solvers WHERE fingerprint = ?", (fingerprint,)).fetchone()[0]

    def ask(self, fingerprint: str, designs: Sequence[Design], purpose: Purpose) -> list[Entry]:
        """The designs' entries, new ones pending."""
        entries = []
        with self.writing() as db:
            last = db.execute("SELECT max(seq) FROM sqlite_sequence WHERE name = 'runs'").fetchone()[0] or 0
            numbers = count(max(last, highest_run(self.path.parent)) + 1)
            for design in designs:
                key = fingerprint, _text(design), design.repeat
                if not self._select(_OF_DESIGN, key):
                    db.execute(
                        "INSERT INTO runs (fingerprint, design, repeat, purpose, id) VALUES (?, ?, ?, ?, ?)",
                        (*key, purpose, next(numbers)),
                    )
                entries += self._select(_OF_DESIGN, key)
        return entries

    def find(self, fingerprint: str, design: Design) -> Entry | None:
        """The design's entry, if it was ever asked for."""
        return next(iter(self._select(_OF_DESIGN, (fingerprint, _text(design), design.repeat))), None)

    def record(self, outcomes: Iterable[tuple[int, Outcome]], reading: int = READING) -> None:
        """Store results; a run that has succeeded is never overwritten."""
        with self.writing() as db:
            for run, outcome in outcomes:
                db.execute(f"{_STORE} WHERE id = ? AND state != 'succeeded'", (*_stored(outcome), reading, run))

    def correct(self, outcomes: Iterable[tuple[int, Outcome]]) -> None:
        """Replace outcomes that were read by earlier rules, and keep each that differs beside the new one."""
        where = f"WHERE id = ? AND reading < {READING}"
        with self.writing() as db:
            for run, outcome in outcomes:
                if not _is_same(self.outcome(run), outcome):
                    db.execute(f"UPDATE runs SET superseded = outcome {where}", (run,))
                db.execute(f"{_STORE} {where}", (*_stored(outcome), READING, run))

    def set_aside(self, run: int, outcome: Outcome) -> None:
        """Part a run from its solver, since it says nothing about its design, not even that it fails."""
        entry = self.entry(run)
        self.introduce(void := f"void-{run}", entry.solver, "")
        self.correct([(run, outcome)])
        with self.writing() as db:
            db.execute("UPDATE runs SET fingerprint = ? WHERE id = ?", (void, run))

    def outdated(self, fingerprint: str | None = None) -> list[Entry]:
        """The finished runs that were read by earlier rules."""
        is_old = f"reading < {READING}" if self._format() > 1 else "1"
        where = f"? IN (fingerprint, '') AND state != 'pending' AND {is_old} ORDER BY id"
        return self._select(where, (fingerprint or "",))

    def superseded(self, run: int) -> Outcome | None:
        """What the run gave before it was read again, if that was something else."""
        with self.reading() as db:
            query = f"SELECT {'superseded' if self._format() > 1 else 'NULL'} FROM runs WHERE id = ?"
            return unpack(data) if (data := db.execute(query, (run,)).fetchone()[0]) else None

    def reopen(self, runs: Iterable[int]) -> None:
        """Let failed runs be made again."""
        with self.writing() as db:
            db.executemany(
                "UPDATE runs SET state = 'pending' WHERE id = ? AND state = 'failed'", [(run,) for run in runs]
            )

    def entry(self, run: int) -> Entry:
        found = self._select("id = ?", (run,)) if 0 <= run < 2**63 else []
        if not found:
            raise NotFoundError(f"{self.path}: has no run {run}")
        return found[0]

    def entries(self, fingerprint: str | None = None) -> list[Entry]:
        return self._select("? IN (fingerprint, '') ORDER BY id", (fingerprint or "",))

    def with_same_inputs(self, fingerprint: str, design: Design | None = None) -> list[Entry]:
        """Finished runs, of one design or of all, of other solvers that had the same input files."""
        where = (
            "inputs = (SELECT nullif(inputs, '') FROM solvers WHERE fingerprint = ?1) AND fingerprint != ?1 "
            "AND ?2 IN (design, '') AND state != 'pending' ORDER BY id"
        )
        return self._select(where, (fingerprint, _text(design) if design else ""))

    twins = with_same_inputs
    """Its name in release 0.1."""

    def successes_by_fingerprint(self, name: str) -> dict[str, int]:
        """For each version of the solver with this name."""
        query = "SELECT fingerprint, count(*) FROM runs JOIN solvers USING (fingerprint) WHERE name = ? AND state = ?"
        with self.reading() as db:
            return dict(db.execute(f"{query} GROUP BY fingerprint", (name, State.SUCCEEDED)))

    def longest_run(self, name: str) -> float:
        """The seconds of the longest run that succeeded, of any version of the solver with this name."""
        query = "SELECT max(seconds) FROM runs JOIN solvers USING (fingerprint) WHERE name = ? AND state = ?"
        with self.reading() as db:
            return db.execute(query, (name, State.SUCCEEDED)).fetchone()[0] or 0.0

    def outcome(self, run: int) -> Outcome:
        with self.reading() as db:
            return unpack(db.execute("SELECT outcome FROM runs WHERE id = ?", (run,)).fetchone()[0])

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """The connection, for this thread alone."""
        with self._lock:
            try:
                yield self._db
            except sqlite3.Error as error:
                hint = (
                    "; free some space and run the same command again"
                    if "full" in str(error) or "I/O" in str(error)
                    else ""
                )
                raise StorageError(f"{self.path}: {error}{hint}") from error

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """One transaction, or a part of the one that this thread has begun."""
        with self.reading() as db:
            if db.in_transaction:
                yield db
                return
            with db:
                db.execute("BEGIN IMMEDIATE")
                for version in range(self._format(), FORMAT):
                    for statement in (*_MIGRATIONS[version], f"PRAGMA user_version = {version + 1}"):
                        db.execute(statement)
                yield db

    def _format(self) -> int:
        with self.reading() as db:
            return db.execute("PRAGMA user_version").fetchone()[0]

    def _select(self, where: str, values: Sequence[object]) -> list[Entry]:
        with self.reading() as db:
            rows = db.execute(f"{_ENTRIES} WHERE {where}", values).fetchall()
        return [
            Entry(run, name, fingerprint, Design(json.loads(design), repeat), Purpose(purpose), State(state), *rest)
            for run, name, fingerprint, design, repeat, purpose, state, *rest in rows
        ]


def _stored(outcome: Outcome) -> tuple[object, ...]:
    return State.FAILED if outcome.failure else State.SUCCEEDED, outcome.failure, outcome.seconds, pack(outcome)


def _is_same(one: Outcome, other: Outcome) -> bool:
    first, second = ({n: np.asarray(v) for n, v in [*o.scalars.items(), *o.curves.items()]} for o in (one, other))
    return (one.failure, first.keys()) == (other.failure, second.keys()) and all(
        np.array_equal(first[name], second[name], equal_nan=True) for name in first
    )


def _text(design: Design) -> str:
    values = {name: value if isinstance(value, str) else float(value) + 0.0 for name, value in design.values.items()}
    return json.dumps(values, sort_keys=True)
