"""From result files to the curves and numbers that a study's `outputs` name."""

import glob
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.curves import CrushCurve
from crashworthy.errors import InputError, MismatchError, RunError, listing
from crashworthy.runs import Outcome
from crashworthy.study.outputs import Format, Output
from crashworthy.tables.table import matches
from crashworthy_gateway.results.channels import Channels, Series, summed
from crashworthy_gateway.results.formats import read_channels
from crashworthy_gateway.results.plain import clock_among
from crashworthy_gateway.results.signals import aligned, cfc_filter

SECONDS = {"s": 1.0, "ms": 1e-3}


class MissingFileError(RunError):
    """A result file is not there."""


def extract(folder: Path, outputs: Mapping[str, Output], time_unit: str = "s") -> Outcome:
    """Curves on a common `time`, and numbers. Raises RunError with the output's name and the cause."""

    @cache
    def channels(pattern: str, stated: Format | None) -> Channels:
        return read_channels(find_files(folder, pattern), stated)

    read: dict[str, Series] = {}
    # A file's only channel needs no name, but it cannot be both the force and the deformation.
    pair = [name for name in ("force", "deformation") if name in outputs]
    if len(pair) == 2 and outputs["force"].file == outputs["deformation"].file:
        named = {name: outputs[name].model_copy(update={"channel": outputs[name].channel or name}) for name in pair}
        outputs = {**outputs, **named}
    for name, output in sorted(outputs.items(), key=lambda item: item[1].file is None):
        try:
            if output.file:
                source = _pick(channels(output.file, output.format), name, output)
            elif output.of:
                source = read[output.of]
            else:
                source = Series(None, np.array([_absorbed_energy(read)]))
            read[name] = _processed(source, output, SECONDS[time_unit])
        except (RunError, InputError) as error:
            kind = type(error) if isinstance(error, RunError) else RunError
            raise kind(f"outputs.{name}: {error}") from error
    scalars = {name: float(series.values[0]) for name, series in read.items() if series.time is None}
    return Outcome(scalars, _curves(read))


def _curves(read: Mapping[str, Series]) -> dict[str, Floats]:
    """Histories on a common `time`; or, if none has a clock, row by row and without one."""
    curves = {name: (series.time, series.values) for name, series in read.items() if series.time is not None}
    unclocked = [name for name in curves if not read[name].clocked]
    if not unclocked:
        return aligned(curves) if curves else {}
    if len(unclocked) < len(curves) or len({len(time) for time, _ in curves.values()}) > 1:
        raise MismatchError(f"outputs.{unclocked[0]}: has no column `time` by which to match it with the other curves")
    return {name: values for name, (_, values) in curves.items()}


def find_files(folder: Path, pattern: str) -> list[Path]:
    """The files that match; `binout` also stands for the numbered files of an MPP run."""
    if (folder / pattern).is_file() and not pattern.endswith("binout"):
        return [folder / pattern]
    names = glob.glob(pattern + "*" * pattern.endswith("binout"), root_dir=folder)
    if not names:
        parent = (folder / pattern).parent
        present = sorted(path.name for path in parent.iterdir()) if parent.is_dir() else []
        raise MissingFileError(f"there is no file {pattern!r}; the folder has {listing(present) or 'nothing'}")
    return [folder / name for name in sorted(names)]


def _pick(channels: Channels, name: str, output: Output) -> Series:
    names = list(channels)
    if not names:
        raise RunError(f"{output.file} holds no data")
    clock = clock_among(names)
    only = [channel for channel in names if channel != clock]
    wanted = " ".join((output.channel or (only[0] if len(only) == 1 else name)).split())
    found = matches(names, wanted) or matches([channel.rpartition("/")[2] for channel in names], wanted)
    if len(found) != 1:
        cause = "several channels" if found else "no channel"
        choices = listing([names[k] for k in found] or names, most=80)
        raise MismatchError(f"{output.file} has {cause} {wanted!r}; choose from {choices}")
    is_force = re.search("force|load|kraft", name.casefold())
    if is_force and output.impulse is None and re.search(r"\bvar \d+$", names[found[0]]):
        raise MismatchError(f"OpenRadioss stores impulses in columns like {wanted!r}; say `impulse: true` (or false)")
    return summed(channels[names[found[0]]](), output.id, f"{output.file}: {names[found[0]]}")


def _processed(series: Series, output: Output, seconds: float) -> Series:
    time, values = series.time, series.values
    if not (np.isfinite(values).all() and (time is None or np.isfinite(time).all())):
        raise RunError("a value is not a finite number, so the solution has probably diverged")
    if time is None:
        return Series(None, output.scale * values + output.offset)
    if not series.clocked and (output.impulse or output.cfc):
        raise MismatchError(f"`{'cfc' if output.cfc else 'impulse'}` needs a column `time`, and the file has none")
    if (np.diff(time) < 0).any():
        raise RunError(f"time runs backwards after {time[(np.diff(time) < 0).argmax()]:g}")
    last = np.append(np.diff(time) > 0, True)
    time, values = time[last], values[last]
    if len(time) < 2 and (output.take in (None, "mean") or output.impulse or output.cfc):
        raise RunError("the curve has only one sample")
    if output.impulse:
        values = np.gradient(values, time)
    values = output.scale * values + output.offset
    if output.cfc:
        values = cfc_filter(time * seconds, values, output.cfc)
    if output.take:
        return Series(None, np.array([_taken(output.take, time, values)]))
    return Series(time, values, series.clocked)


def _taken(take: str, time: Floats, values: Floats) -> float:
    if take == "mean":
        return float(np.trapezoid(values, time) / (time[-1] - time[0]))
    return float({"max": values.max(), "min": values.min(), "absmax": np.abs(values).max(), "final": values[-1]}[take])


def _absorbed_energy(read: Mapping[str, Series]) -> float:
    """The work done up to the deepest point."""
    both = _curves({name: read[name] for name in ("deformation", "force")})
    if not {"deformation", "force"} <= both.keys():
        raise MismatchError("force and deformation must be curves")
    return CrushCurve(both["deformation"], both["force"]).work()
