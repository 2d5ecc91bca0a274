"""The designs that people ask about, from a server's record or from the caller."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from crashworthy.errors import InputError, counted
from crashworthy_api.arguments import Listener

if TYPE_CHECKING:
    from crashworthy.arrays import Floats
    from crashworthy.study import Study

Focus: TypeAlias = bool | str | Path | Any
"""True for the record in this home; the path of another; or designs in any form that `check_many` takes."""


def asked_designs(study: "Study", focus: Focus, listener: Listener) -> "Floats | None":
    """An array with the study's columns, which may have designs beyond its ranges; None for no focus."""
    if focus is None or focus is False:
        return None
    import numpy as np

    from crashworthy.space.designs import as_matrix
    from crashworthy_inference.record import SAMPLE_SIZE, Record

    space = study.space
    if isinstance(focus, bool | str | Path):
        record = Record(None if isinstance(focus, bool) else Path(focus))
        fitting, unfit = record.fitting(study.name, study.units, space.choices, study.source)
        if unfit:
            listener.warn([f"the focus leaves out {counted(unfit, 'design')} with other parameters or units"])
        focus = [entry.design for entry in fitting]
    try:
        designs = as_matrix(focus, space.names, space.choices)
    except InputError as error:
        raise InputError(f"focus: {error}") from error
    if not len(designs):
        raise InputError("focus: has no design")
    return designs[np.random.default_rng(0).permutation(len(designs))[:SAMPLE_SIZE]]
