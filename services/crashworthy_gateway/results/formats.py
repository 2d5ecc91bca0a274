"""Which reader a file needs."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from crashworthy.errors import RunError, listing
from crashworthy.study.outputs import Format
from crashworthy_gateway.results import lsdyna_ascii
from crashworthy_gateway.results.binout import read_binout
from crashworthy_gateway.results.calculix import read_dat
from crashworthy_gateway.results.channels import Channels
from crashworthy_gateway.results.iso_mme import read_mme
from crashworthy_gateway.results.plain import read_csv, read_json

READERS: dict[Format, tuple[str, Callable[[Path], Channels]]] = {
    "json": (r"\.json$", read_json),
    "csv": (r"\.(csv|tsv|xlsx)$", read_csv),
    "rwforc": (r"rwforc", lsdyna_ascii.read_rwforc),
    "rcforc": (r"rcforc", lsdyna_ascii.read_rcforc),
    "nodout": (r"nodout", lsdyna_ascii.read_nodout),
    "glstat": (r"glstat", lsdyna_ascii.read_glstat),
    "calculix": (r"\.dat(\.|$)", read_dat),
    "iso-mme": (r"\.(chn|\d{3})$", read_mme),
}
"""Each format of one file, with the pattern of its usual names. Any other name is read as a table."""


def format_of(file: str | Path, stated: Format | None = None) -> Format:
    name = Path(file).name.lower()
    known = (kind for kind, (pattern, _) in READERS.items() if re.search(pattern, name))
    return stated or next(known, None) or ("binout" if "binout" in name else "csv")


def read_channels(paths: Sequence[Path], stated: Format | None = None) -> Channels:
    kind = format_of(paths[0], stated)
    if kind == "binout":
        return read_binout(paths)
    if len(paths) > 1:
        raise RunError(f"one result file was expected, not {listing(path.name for path in paths)}")
    return READERS[kind][1](paths[0])
