"""What every reader returns."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.errors import MismatchError, listing
from crashworthy.files import read_text

MAX_BYTES = 2 * 2**30

NUMBER = re.compile(
    r"[-+]?(?:\d*\.\d*(?:[EeDd][-+]?\d\d?\d??(?!\d)|[-+]\d{3}(?![\d.]))?|NaN|Inf(?:inity)?|\*{3,})", re.IGNORECASE
)
"""A Fortran real. Numbers may touch, and a three-digit exponent loses its E."""


@dataclass(frozen=True, eq=False)
class Series:
    """Values over time; a single number has no `time`. Where the file has no clock, `time` counts the rows."""

    time: Floats | None
    values: Floats
    clocked: bool = True


Channel = Mapping[str, Series]
"""A series for each node, wall or contact, by its id; the id is empty where there is no such thing."""
Channels = Mapping[str, Callable[[], Channel]]
"""A file's channels by name, read when called."""


def numbers(text: str) -> list[float]:
    return [_number(word) for word in NUMBER.findall(text) if word.strip("+-.")]


def _number(word: str) -> float:
    if word.endswith("*"):
        return np.nan
    return float(re.sub(r"(?<=[\d.])[Dd]?(?=[-+]\d+$)|[Dd]", "e", word, count=1))


def lines(path: Path) -> Iterator[str]:
    return iter(read_text(path, MAX_BYTES).split("\n"))


class Recorder:
    """Collects rows of a text file into channels."""

    def __init__(self) -> None:
        self._rows: dict[tuple[str, ...], dict[str, dict[float, list[float]]]] = defaultdict(lambda: defaultdict(dict))

    def add(self, names: Sequence[str], entity: str, time: float, values: Sequence[float]) -> None:
        """A row that was cut short is dropped; after a restart, a time's last row counts."""
        if len(values) >= len(names):
            self._rows[tuple(names)][entity][time] = list(values[: len(names)])

    def channels(self) -> Channels:
        return {name: partial(self._channel, name) for names in self._rows for name in names}

    def _channel(self, name: str) -> Channel:
        return {
            entity: Series(np.array(sorted(rows)), np.array([rows[time][names.index(name)] for time in sorted(rows)]))
            for names, entities in self._rows.items()
            if name in names
            for entity, rows in entities.items()
        }


def summed(channel: Channel, ids: Sequence[str], place: str) -> Series:
    """The series of the chosen entities, added up."""
    if not ids and len(channel) > 1:
        raise MismatchError(f"{place} needs an `id`; it has {listing(channel)}")
    chosen = list(channel) if not ids or tuple(ids) == ("all",) else ids
    for entity in chosen:
        if entity not in channel:
            raise MismatchError(f"{place} has no id {entity}; it has {listing(filter(None, channel)) or 'no ids'}")
    first, *others = (channel[entity] for entity in chosen)
    values = first.values
    for other in others:
        if first.time is not None and other.time is not None:
            values = values + np.interp(first.time, other.time, other.values)
    return Series(first.time, values, first.clocked)
