"""LS-DYNA's ASCII histories, with their channels named as in a binout."""

import re
from collections.abc import Iterator
from pathlib import Path

from crashworthy_gateway.results.channels import Channels, Recorder, lines, numbers

_FORCES = [f"{axis}_force" for axis in "xyz"]
_MOTIONS = ("displacement", "velocity", "acceleration")
_TRANSLATIONS = [f"{axis}_{kind}" for kind in (*_MOTIONS, "coordinate") for axis in "xyz"]
_ROTATIONS = [f"r{axis}_{kind}" for kind in _MOTIONS for axis in "xyz"]
_CONTACT_LABELS = {"mass": "mass"} | {a: f"{a}_force" for a in "xyz"} | {f"m{a}": f"{a}_moment" for a in "xyz"}
_GLOBAL_NAMES = {"total_energy_initial_energy": "energy_ratio"}


def _body(path: Path) -> Iterator[str]:
    """The lines without the legend, whose titles may look like data."""
    in_legend = False
    for line in lines(path):
        in_legend = (in_legend or "{BEGIN LEGEND}" in line) and "{END LEGEND}" not in line
        if not in_legend:
            yield line


def read_rwforc(path: Path) -> Channels:
    recorder, in_walls = Recorder(), False
    pending: tuple[str, float] | None = None
    names = ["normal_force", *_FORCES]
    for line in _body(path):
        if "wall#" in line or "nodeset" in line.replace(" ", ""):
            in_walls = "wall#" in line and "normal" in line
        elif in_walls and (row := re.match(r"\s*(\S*\.\S+)\s+(\d+)(?![\d.])(.*)", line)):
            pending = row[2], numbers(row[1])[0]
            recorder.add(names, *pending, numbers(row[3]))
        elif pending and "total force" in line:
            recorder.add(names, *pending, numbers(line))
    return recorder.channels()


def read_rcforc(path: Path) -> Channels:
    """The plain names are the slave (SURFA) side's; the other side's start with `master_`."""
    recorder = Recorder()
    for line in _body(path):
        if row := re.match(r"(?i)\s*(slave|master|surfa|surfb)\s+(\d+)\s+time\s*(\S+)(.*)", line):
            prefix = "master_" if row[1].lower() in ("master", "surfb") else ""
            for label, value in re.findall(r"\b(m?[xyz]|mass)\s*([-+\d.*]\S*|NaN)", row[4]):
                recorder.add([prefix + _CONTACT_LABELS[label]], row[2], numbers(row[3])[0], numbers(value))
    return recorder.channels()


def read_nodout(path: Path) -> Channels:
    recorder, time, names = Recorder(), None, _TRANSLATIONS
    for line in _body(path):
        if "at time" in line:
            time = next(iter(numbers(line.partition("at time")[2])), None)
        elif "nodal point" in line:
            names = _ROTATIONS if "x-rot" in line else _TRANSLATIONS
        elif time is not None and (row := re.match(r"\s*(\d+)(?![\d.])(.*)", line)):
            recorder.add(names, row[1], time, numbers(row[2]))
    return recorder.channels()


def read_glstat(path: Path) -> Channels:
    recorder, time = Recorder(), None
    for line in _body(path):
        row = re.match(r" ?([a-z][a-z /().]*?)\s*\.+\s+(\S+)(?:\s+wall#\s*(\d+))?", line)
        if row and (values := numbers(row[2])):
            name = re.sub(r"[^a-z]+", "_", row[1]).strip("_")
            if name == "time":
                time = values[0]
            elif time is not None:
                recorder.add([_GLOBAL_NAMES.get(name, name)], row[3] or "", time, values)
    return recorder.channels()
