"""Filtering and alignment of histories."""

from collections.abc import Mapping

import numpy as np

from crashworthy.arrays import Floats
from crashworthy.errors import RunError


def cfc_filter(seconds: Floats, values: Floats, cfc: int) -> Floats:
    """SAE J211's phaseless filter: a two-pole Butterworth run both ways, on evenly resampled data."""
    from scipy.signal import butter, filtfilt  # slow to import, and most runs do without

    even = np.linspace(seconds[0], seconds[-1], len(seconds))
    rate, corner = 1 / (even[1] - even[0]), cfc * 1.25 / 0.6
    if corner >= rate / 2:
        raise RunError(
            f"CFC {cfc} needs more than {2 * corner:.0f} samples a second, and the curve has {rate:.3g}; "
            "write output more often, or set `time_unit: ms`"
        )
    padding = min(len(values) - 1, int(3 * rate / cfc) + 1)
    filtered = filtfilt(*butter(2, corner, fs=rate), np.interp(even, seconds, values), padlen=padding)
    return np.interp(seconds, even, filtered)


def aligned(curves: Mapping[str, tuple[Floats, Floats]]) -> dict[str, Floats]:
    """(time, values) curves on one `time`: every sample of any of them, over the span that all cover."""
    start, end = max(time[0] for time, _ in curves.values()), min(time[-1] for time, _ in curves.values())
    if start >= end:
        spans = "; ".join(f"{name} {time[0]:g} to {time[-1]:g}" for name, (time, _) in curves.items())
        raise RunError(f"the curves share no span of time: {spans}")
    common = np.unique(np.concatenate([time for time, _ in curves.values()]))
    common = common[(common >= start) & (common <= end)]
    return {"time": common} | {name: np.interp(common, time, values) for name, (time, values) in curves.items()}
