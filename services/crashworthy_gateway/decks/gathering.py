"""Find a solver's input files, following their includes."""

import glob
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from crashworthy.errors import InputError
from crashworthy.files import read_bytes
from crashworthy_gateway.decks import abaqus, lsdyna, radioss
from crashworthy_gateway.decks.placeholders import Syntax
from crashworthy_gateway.decks.slots import Scan

MAX_FILES = 10_000
MAX_FILE_BYTES = 4 * 2**30
SCRIPTS = {".py", ".sh", ".bash", ".pl", ".js", ".m", ".jl", ".r", ".tcl", ".rb", ".lua", ".awk"}


@dataclass(frozen=True)
class Dialect:
    scan: Callable[[bytes], Scan]
    syntax: Syntax
    ignores_case: bool = False
    is_deck: bool = True


LSDYNA = Dialect(lsdyna.scan, Syntax(lsdyna.COMMENT, width=10), ignores_case=True)
ABAQUS = Dialect(abaqus.scan, Syntax(abaqus.COMMENT, angles=True))
RADIOSS = Dialect(radioss.scan, Syntax(radioss.COMMENT, width=20))
TEXT = Dialect(lambda _: Scan(), Syntax(), is_deck=False)
SCRIPT = Dialect(lambda _: Scan(), Syntax(braces=False), is_deck=False)
BINARY = Dialect(lambda _: Scan(), Syntax(comment=b""), is_deck=False)


@dataclass(frozen=True)
class InputFile:
    """`target` is relative to the solver's working folder; None for an include that is read where it lies."""

    source: Path
    target: Path | None
    data: bytes
    dialect: Dialect
    scan: Scan


def gather(folder: Path, entries: Sequence[str]) -> Iterator[InputFile]:
    """The listed files and all that they include, each once."""
    seen: set[Path] = set()
    listed = [pair for entry in entries for pair in _expand(folder, entry)]
    for main, placed in listed:
        queue: list[tuple[Path, Path | None, Dialect | None]] = [(main, placed, None)]
        search_paths: list[str] = []
        while queue:
            source, target, inherited = queue.pop(0)
            if source in seen:
                continue
            seen.add(source)
            if len(seen) > MAX_FILES:
                raise InputError(f"solver.files: are more than {MAX_FILES} files")
            data = read_bytes(source, MAX_FILE_BYTES)
            dialect = _dialect(source, data, inherited)
            file = InputFile(source, target, data, dialect, dialect.scan(data))
            yield file
            search_paths += file.scan.search_paths
            bases = [(main.parent, placed.parent), (source.parent, target and target.parent), (folder, Path())]
            queue += [(*_locate(name, source, bases, search_paths), dialect) for name in file.scan.includes]


def _expand(folder: Path, entry: str) -> Iterator[tuple[Path, Path]]:
    """A file keeps its path within the study's folder; one from elsewhere lands by its name."""
    found = [entry] if (folder / entry).exists() else sorted(glob.glob(entry, root_dir=folder, recursive=True))
    if not found:
        raise InputError(f"solver.files: there is no {folder / entry}")
    for name in found:
        path = Path(os.path.normpath(folder / name))
        base = folder if path.is_relative_to(folder) else path.parent
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            hidden = any(part.startswith(".") or part == "__pycache__" for part in file.relative_to(path).parts)
            if file.is_file() and not hidden:
                yield file, file.relative_to(base).with_name(file.name.removesuffix(".tpl"))


def _locate(
    name: str, includer: Path, bases: Sequence[tuple[Path, Path | None]], search_paths: Sequence[str]
) -> tuple[Path, Path | None]:
    for prefix in ("", *search_paths):
        relative = Path(prefix.replace("\\", "/"), name.replace("\\", "/"))
        for source, target in bases:
            if (source / relative).is_file():
                placed = None if target is None or relative.is_absolute() else Path(os.path.normpath(target / relative))
                return Path(os.path.normpath(source / relative)), placed
    raise InputError(f"{includer}: includes {name!r}, which does not exist")


def _dialect(path: Path, data: bytes, inherited: Dialect | None) -> Dialect:
    suffixes = {suffix.lower() for suffix in path.suffixes}
    if b"\0" in data[:8192]:
        return BINARY
    if inherited:
        return inherited
    if path.suffix.lower() in SCRIPTS or (data.startswith(b"#!") and not path.suffix):
        return SCRIPT
    if suffixes & {".k", ".key", ".dyn"} or re.search(rb"(?im)^\*KEYWORD", data[: 2**16]):
        return LSDYNA
    if ".rad" in suffixes or data.startswith(b"#RADIOSS"):
        return RADIOSS
    return ABAQUS if ".inp" in suffixes else TEXT
