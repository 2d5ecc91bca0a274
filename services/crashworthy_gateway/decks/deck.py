"""A solver's input files with the places of a study's parameters in them."""

import hashlib
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from crashworthy.arithmetic import Formula
from crashworthy.errors import InputError
from crashworthy_gateway.decks import placeholders
from crashworthy_gateway.decks.gathering import SCRIPT, InputFile, gather
from crashworthy_gateway.decks.slots import Definition, Slot, spell


@dataclass(frozen=True)
class Change:
    """A line of an input file, before and after."""

    file: Path
    line: int
    old: str
    new: str


def filled(data: bytes, slots: Sequence[Slot], values: Mapping[str, float]) -> bytes:
    parts, position = [], 0
    for slot in sorted(slots, key=lambda slot: slot.start):
        parts += [data[position : slot.start], slot.text(values)]
        position = slot.end
    return b"".join([*parts, data[position:]])


class Deck:
    """`parameters` says of each name whether it is an integer."""

    def __init__(self, folder: Path, entries: Sequence[str], parameters: Mapping[str, bool]) -> None:
        files = list(gather(folder, entries))
        self.sources = [file.source for file in files]
        self.digests = sorted((str(file.target), hashlib.sha256(file.data).hexdigest()) for file in files)
        self.has_solver_deck = any(file.dialect.is_deck for file in files)
        self.scripts = [file.data for file in files if file.dialect is SCRIPT]
        self.defined = [definition.name for file in files for definition in file.scan.definitions]
        slots = [_slots(file, files, parameters) for file in files]
        self._slots = [slot for group in slots for slot in group]
        self.placed = {name for slot in self._slots if slot.formula for name in slot.formula.names}
        self.unread = [name for name in sorted(self.placed) if _is_only_defined(name, files)]
        self._end_time = _end_time(files, parameters)
        self.copies = {file.source: file.target for file in files if file.target}
        """Where each file lies for a run, seen from the working folder."""
        self.templates = [
            f.source for f, group in zip(files, slots, strict=True) if f.target and (group or f.scan.includes)
        ]
        """The files whose originals would run without the design's values."""
        # Only files that change are kept in memory; a mesh can have gigabytes.
        self._files = [
            (file.source, file.target, file.data if group else b"", group)
            for file, group in zip(files, slots, strict=True)
            if file.target
        ]

    def fit(self, values: Mapping[str, float]) -> dict[str, float]:
        """The values as they will be written: rounded until they fit their narrowest field."""
        fitted = dict(values)
        for slot in sorted(self._slots, key=lambda slot: slot.width):
            if slot.formula and (name := slot.formula.parameter):
                fitted[name] = float(spell(fitted[name], slot.width, integer=slot.integer))
        return fitted

    def end_time(self, values: Mapping[str, float]) -> float | None:
        return self._end_time(values) if self._end_time else None

    def working_folder(self, folder: Path) -> Path:
        """Where the solver runs: deep enough in the run's folder for includes that start with `..`."""
        return folder.joinpath(*["deck"] * max((target.parts.count("..") for _, target, *_ in self._files), default=0))

    def write(self, folder: Path, values: Mapping[str, float]) -> None:
        working = self.working_folder(folder)
        working.mkdir(parents=True, exist_ok=True)
        for source, target, data, slots in self._files:
            path = working / target
            path.parent.mkdir(parents=True, exist_ok=True)
            if slots:
                path.write_bytes(filled(data, slots, values))
            else:
                shutil.copyfile(source, path)
            path.chmod(source.stat().st_mode & 0o777 | 0o200)

    def changes(self, values: Mapping[str, float]) -> Iterator[Change]:
        for _, target, data, slots in self._files:
            pairs = zip(data.split(b"\n"), filled(data, slots, values).split(b"\n"), strict=True)
            for number, (old, new) in enumerate(pairs, start=1):
                if old != new:
                    yield Change(target, number, *(line.decode(errors="replace").rstrip() for line in (old, new)))


def _parameter(definition: Definition, file: InputFile, parameters: Mapping[str, bool]) -> str | None:
    """The study's name for a deck's definition."""
    if definition.name in parameters or not file.dialect.ignores_case:
        return definition.name if definition.name in parameters else None
    return next((name for name in parameters if name.casefold() == definition.name.casefold()), None)


def _slots(file: InputFile, files: Sequence[InputFile], parameters: Mapping[str, bool]) -> list[Slot]:
    definitions = [(d, _parameter(d, other, parameters)) for other in files for d in other.scan.definitions]
    defined = {definition.name for definition, _ in definitions}
    slots = placeholders.find(file.data, str(file.source), parameters, file.dialect.syntax, defined)
    for definition in file.scan.definitions:
        name, place = _parameter(definition, file, parameters), definition.slot
        # A local parameter that shadows a global one is another variable.
        if name is None or (definition.local and any(n == name and not d.local for d, n in definitions)):
            continue
        if any(slot.start < place.end and place.start < slot.end for slot in slots):
            continue
        if place.integer and not parameters[name]:
            raise InputError(f"{file.source}: defines {name!r} as an integer; give it `integer: true` in the study")
        slots.append(
            replace(
                place,
                formula=Formula.of(name),
                integer=place.integer or (parameters[name] and definition.text.isdigit()),
            )
        )
    if slots and file.target is None:
        raise InputError(
            f"{file.source}: holds a parameter, but is included by an absolute path; make that path relative"
        )
    return slots


def _is_only_defined(name: str, files: Sequence[InputFile]) -> bool:
    """Whether a deck defines the name and nothing else in the files spells it."""
    count = sum(d.name.casefold() == name.casefold() for file in files for d in file.scan.definitions)
    uses = re.compile(rb"(?i)(?:[&<(*/+=-]\s*|\s)" + re.escape(name.encode()) + rb"(?![A-Za-z_])")
    labels = re.compile(rb"(?i)[&<]" + re.escape(name.encode()))
    if not count or any(labels.search(file.data) for file in files):
        return False
    return not any(uses.search(b" " + d.text.encode()) for file in files for d in file.scan.definitions)


def _end_time(files: Sequence[InputFile], parameters: Mapping[str, bool]) -> Formula | None:
    """The latest end time that the deck states as a number or a plain parameter."""
    known = {d.name.casefold(): d.text for file in files for d in file.scan.definitions}
    numbers = []
    for text in (file.scan.end_time for file in files):
        name = text.removeprefix("&").casefold()
        for parameter in parameters:
            if text.startswith("&") and parameter.casefold() == name:
                return Formula.of(parameter)
        formula = Formula.parse(known.get(name, text))
        numbers += [formula] if formula and not formula.names else []
    return max(numbers, key=lambda formula: formula({}), default=None)
