"""ISO-MME channel files, and the list that names them."""

from functools import partial
from pathlib import Path

import numpy as np

from crashworthy.errors import RunError
from crashworthy_gateway.results.channels import Channel, Channels, Series, lines


def read_mme(path: Path) -> Channels:
    """Channels by their 16-character code: one of a channel file, or all that a .chn lists."""
    header, _ = _parts(path)
    if "channel code" in header:
        return {header["channel code"]: partial(_channel, path)}
    listed = {
        key.split()[-1]: value.split("/")[0].strip()
        for key, value in header.items()
        if key.startswith("name of channel")
    }
    return {code: partial(_channel, path.with_suffix(f".{number}")) for number, code in listed.items()}


def _parts(path: Path) -> tuple[dict[str, str], list[str]]:
    rows = [line.partition(":") for line in lines(path) if line.strip()]
    header = {key.strip().lower(): value.strip() for key, colon, value in rows if colon}
    return header, [text.strip() for text, colon, _ in rows if not colon]


def _channel(path: Path) -> Channel:
    header, samples = _parts(path)
    try:
        start, interval = (
            float(header[key].replace(",", ".")) for key in ("time of first sample", "sampling interval")
        )
        values = np.array([np.nan if text == "NOVALUE" else float(text.replace(",", ".")) for text in samples])
    except (KeyError, ValueError) as error:
        raise RunError(f"{path.name} lacks its time axis or holds a bad sample: {error}") from error
    if (stated := header.get("number of samples", "")).isdigit() and int(stated) != len(values):
        raise RunError(f"{path.name} has {len(values)} samples, but states {stated}")
    return {"": Series(start + interval * np.arange(len(values)), values)}
