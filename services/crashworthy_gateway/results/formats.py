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


def read_channels(paths: Sequence[Path], stated: Format | None = None) -> Channels:
    name = paths[0].name.lower()
    known = next((kind for kind, (pattern, _) in READERS.items() if re.search(pattern, name)), None)
    if stated == "binout" or (stated is None and known is None and "binout" in name):
        return read_binout(paths)
    if len(paths) > 1:
        raise RunError(f"one result file was expected, not {listing(path.name for path in paths)}")
    return READERS[stated or known or "csv"][1](paths[0])
