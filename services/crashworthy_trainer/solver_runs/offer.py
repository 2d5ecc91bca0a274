"""What the operator offers: which studies, to whom, how often, and which of their designs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from crashworthy.errors import InputError, listing
from crashworthy.model.info import ranges
from crashworthy.model.solver_runs import OfferedStudy
from crashworthy.rpc.endpoint import QUOTA_HOURS, QUOTA_RUNS, SOLVER_TOKEN
from crashworthy.runs import SINGLE_ROUNDING, Design
from crashworthy.study import Study

MAX_QUOTA_RUNS, MAX_QUOTA_HOURS = 100_000, 366 * 24


@dataclass(frozen=True)
class Offer:
    """Callers with the `token` may have designs of the `studies` run, up to `quota` runs within any `hours`.

    With a `port`, the calls are served there alone, so that a firewall can keep their callers from the trainings.
    """

    studies: Sequence[Study] = ()
    token: str | None = field(default=None, repr=False)
    quota: int = QUOTA_RUNS
    hours: float = QUOTA_HOURS
    port: int | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.quota <= MAX_QUOTA_RUNS:
            raise InputError(f"--quota: is 0 to {MAX_QUOTA_RUNS} runs, not {self.quota}")
        if not 0 < self.hours <= MAX_QUOTA_HOURS:
            raise InputError(f"--quota-hours: is above 0 and at most {MAX_QUOTA_HOURS}, not {self.hours:g}")
        named: dict[str, Study] = {}
        for study in self.studies:
            study.require("requirements")
            if named.setdefault(study.name, study) is not study:
                raise InputError(f"{study.source} and {named[study.name].source} have the same name")

    @property
    def lacks(self) -> str:
        """What the operator must still give before any run is offered; empty if nothing."""
        needs = {"--offer STUDY": self.studies, f"a token in {SOLVER_TOKEN}": self.token}
        return " and ".join(text for text, given in needs.items() if not given)


def described(study: Study) -> OfferedStudy:
    """All that a caller learns of a study. Its solver and its files are no part of that."""
    parameters = ranges(study.space, list(study.units.values()))
    return OfferedStudy(study.name, parameters, study.criteria, study.rules, tuple(study.load_cases))


def allowed_design(study: Study, values: Mapping[str, Any]) -> Design:
    """The design as the study spells it. A number that misses an allowed value by rounding alone becomes that value.

    Raises:
        InputError: It is outside a range, off a catalogue or a step, has an unknown choice, or breaks a rule.
    """
    space = study.space
    row = space.as_row(values)
    within = np.clip(row, space.lower, space.upper)
    nearest = np.where(space.discrete, space.snap(within), within)
    for k, (name, parameter) in enumerate(study.parameters.items()):
        noise = 1e-12 * (space.upper[k] - space.lower[k])  # for an allowed value of 0
        if name in space.choices or math.isclose(row[k], nearest[k], rel_tol=SINGLE_ROUNDING, abs_tol=noise):
            continue
        if name in space.catalogues:
            allowed = "one of " + listing(f"{value:g}" for value in space.catalogues[name])
        else:
            steps = f" in steps of {parameter.spacing:g}" if parameter.spacing else ""
            allowed = f"{space.lower[k]:g} to {space.upper[k]:g}{steps}"
        raise InputError(f"{name} is {row[k]:.10g}, and {study.name} allows {allowed} {parameter.unit}".rstrip())
    design = space.as_dict(nearest + 0.0)  # -0.0 is the same design as 0.0
    space.check_buildable(design | {name: values[name] for name in space.choices})
    return Design(design)
