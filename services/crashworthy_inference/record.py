"""A bounded sample of the designs that each model was asked, in a file that servers and their workers share."""

import json
import math
import sqlite3
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from crashworthy.environment import home
from crashworthy.errors import NotFoundError, RefusedError, StorageError
from crashworthy.model.info import ModelInfo
from crashworthy.model.suitability import units_differ
from crashworthy_inference.watching import Asked

FORMAT = 1
SAMPLE_SIZE = 10_000
"""For each model. A share that is read from so many designs has a standard error of at most 0.5 %."""
HALF_LIFE = 7 * 24 * 3600.0
"""A design that was asked a week earlier is half as likely to be in the sample. A judgement."""
_LONGEST_NAME = 100

_TABLES = (
    "CREATE TABLE IF NOT EXISTS totals (model TEXT PRIMARY KEY, asked INTEGER NOT NULL)",
    "CREATE TABLE IF NOT EXISTS designs (model TEXT, priority REAL, time REAL, units TEXT, design TEXT)",
    "CREATE INDEX IF NOT EXISTS by_priority ON designs (model, priority)",
    f"PRAGMA user_version = {FORMAT}",
)
_LEAST_KEPT = "SELECT priority FROM designs WHERE model = ? ORDER BY priority DESC LIMIT 1 OFFSET ?"


@dataclass(frozen=True)
class Recorded:
    """A design, the units of the model that was asked, and when, in seconds since 1970."""

    design: dict[str, Any]
    units: dict[str, str]
    time: float

    def fits(self, units: Mapping[str, str], choices: Collection[str]) -> bool:
        """Whether it has just these parameters in these units, with names for the choices and numbers for the rest."""
        return self.units.keys() == units.keys() and not any(
            units_differ(self.units[name], unit) or isinstance(self.design[name], str) != (name in choices)
            for name, unit in units.items()
        )


class Record:
    """Each design gets a random priority that rises with time, and those with the highest stay.

    With Gumbel noise this is weighted sampling without replacement, whichever process writes, and whenever.
    """

    def __init__(self, path: Path | None = None, rng: np.random.Generator | None = None) -> None:
        self.path = path or home() / "asked.db"
        self._rng = rng or np.random.default_rng()

    def create(self) -> None:
        """Make the file if there is none. Only its owner can read it, since designs are confidential."""
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch(0o600)
        except OSError as error:
            raise StorageError(f"{self.path}: cannot be written: {error.strerror}; set CRASHWORTHY_HOME") from error
        with self._opened("rw") as db:
            for statement in _TABLES:
                db.execute(statement)

    def __call__(self, questions: list[Asked]) -> None:
        self.add(questions, time.time())

    def add(self, questions: list[Asked], now: float) -> None:
        if not self.path.exists():  # deleting the file starts a new record
            self.create()
        with self._opened("rw") as db:
            for asked in questions:
                name, units = asked.classifier.card.name, json.dumps(asked.classifier.card.units)
                count = "INSERT INTO totals VALUES (?1, ?2) ON CONFLICT (model) DO UPDATE SET asked = asked + ?2"
                db.execute(count, (name, len(asked.designs)))
                priorities = math.log(2) * now / HALF_LIFE + self._rng.gumbel(size=len(asked.designs))
                (least,) = db.execute(_LEAST_KEPT, (name, SAMPLE_SIZE - 1)).fetchone() or (-math.inf,)
                rows = np.argsort(-priorities)[: min(SAMPLE_SIZE, int((priorities > least).sum()))].tolist()
                kept = zip(
                    priorities[rows].tolist(),
                    (_text(design, asked.classifier.card) for design in asked.named(rows)),
                    strict=True,
                )
                db.executemany(
                    "INSERT INTO designs VALUES (?, ?, ?, ?, ?)", ((name, p, now, units, d) for p, d in kept)
                )
                trim = f"DELETE FROM designs WHERE model = ? AND priority <= ({_LEAST_KEPT})"
                db.execute(trim, (name, name, SAMPLE_SIZE))

    def totals(self) -> dict[str, int]:
        """How many designs each model was asked in all."""
        if not self.path.exists():
            return {}
        with self._opened("ro") as db:
            return dict(db.execute("SELECT model, asked FROM totals"))

    def sample(self, model: str) -> list[Recorded]:
        with self._opened("ro") as db:
            rows = db.execute("SELECT design, units, time FROM designs WHERE model = ?", (model,)).fetchall()
        return [Recorded(json.loads(design), json.loads(units), when) for design, units, when in rows]

    def fitting(
        self, model: str, units: Mapping[str, str], choices: Collection[str], taker: str
    ) -> tuple[list[Recorded], int]:
        """The sample's designs that a version or a study can take, and how many others it has.

        Raises:
            NotFoundError: Nothing was recorded for the model.
            RefusedError: All that was has other parameters or units.
        """
        if not self.totals().get(model):
            raise NotFoundError(f"{self.path} has no design that {model} was asked; start `serve` with --record")
        sample = self.sample(model)
        if not (fitting := [entry for entry in sample if entry.fits(units, choices)]):
            raise RefusedError(f"the recorded designs have other parameters or units than {taker} takes")
        return fitting, len(sample) - len(fitting)

    @contextmanager
    def _opened(self, mode: str) -> Iterator[sqlite3.Connection]:
        """One transaction. No connection stays open, so that the file can be copied or deleted at any time."""
        try:
            with closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?mode={mode}", uri=True)) as db, db:
                if (found := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                    raise StorageError(
                        f"{self.path}: has format {found}, and this release reads up to {FORMAT}; upgrade crashworthy"
                    )
                yield db
        except sqlite3.Error as error:
            raise StorageError(f"{self.path}: cannot be used as a record of designs: {error}") from error


def _text(design: dict[str, Any], info: ModelInfo) -> str:
    """With each choice as text and all else as numbers, however the caller has sent them."""
    names = {name: design[name] for name in info.space.choices}
    names = {name: v[:_LONGEST_NAME] if isinstance(v, str) else f"{v:.15g}" for name, v in names.items()}
    return json.dumps({name: names[name] if name in names else float(value) for name, value in design.items()})
