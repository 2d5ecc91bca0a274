"""LS-DYNA's binout, through lasso-python."""

import glob
from collections.abc import Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from crashworthy.errors import InputError, RunError
from crashworthy_gateway.results.channels import Channel, Channels, Series

_NOT_DATA = {"time", "ids", "side", "cycle", "legend", "legend_ids", "title", "version", "revision", "date", "setid"}


def require_lasso() -> None:
    if not find_spec("lasso"):
        raise InputError("reading a binout needs lasso-python: pip install 'crashworthy[lsdyna]'")


def read_binout(paths: Sequence[Path]) -> Channels:
    """Channels such as `nodout/z_displacement`, from all the files of an MPP run."""
    require_lasso()
    from lasso.dyna import Binout

    channels = {}
    # The reader finds a file's continuations, such as binout0000%001, by itself.
    for path in (path for path in paths if "%" not in path.name):
        try:
            binout = Binout(glob.escape(str(path)))
            for branch, variables in _branches(binout, ()):
                for variable in sorted(set(variables) - _NOT_DATA):
                    folder = "/".join(part for part in branch if part != "forces")
                    channels[f"{folder}/{variable}"] = partial(_channel, binout, branch, variable, 0)
                    if "side" in variables:
                        channels[f"{folder}/master_{variable}"] = partial(_channel, binout, branch, variable, 1)
        except Exception as error:  # the reader raises whatever a damaged file leads it to
            raise RunError(f"{path.name} is not a readable binout: {error!r}") from error
    return channels


def _branches(binout: Any, branch: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], list[str]]]:
    children = binout.read(*branch)
    if "time" in children:
        yield branch, children
    elif len(branch) < 2 and isinstance(children, list):
        for child in sorted(children):
            yield from _branches(binout, (*branch, child))


def _channel(binout: Any, branch: tuple[str, ...], variable: str, side: int) -> Channel:
    time = np.atleast_1d(binout.read(*branch, "time")).astype(float)
    values = np.asarray(binout.read(*branch, variable), dtype=float)
    if values.size % len(time):
        raise RunError(f"the binout's {'/'.join(branch)}/{variable} is not a history")
    values = values.reshape(len(time), -1)
    present = binout.read(*branch)
    ids = np.atleast_1d(binout.read(*branch, "ids")) if "ids" in present else np.array([])
    if ids.size != values.shape[1]:
        ids = np.arange(1, values.shape[1] + 1) if values.shape[1] > 1 else np.array([""])
    sides = np.atleast_1d(binout.read(*branch, "side")) if "side" in present else np.zeros(len(ids))
    return {str(entity): Series(time, values[:, k]) for k, entity in enumerate(ids) if sides[k] == side}
