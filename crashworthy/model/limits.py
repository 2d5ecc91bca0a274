"""Limits that a question brings, in place of those that a model was trained for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real

from crashworthy.criteria import Criterion
from crashworthy.errors import InputError, suggest

Limits = Mapping[str, Mapping[str, float | None]]
"""Such as `{"max_deformation": {"max": 40}}`. A side that is not given stays, and an infinite one is lifted."""

SIDES = ("min", "max")
CERTIFICATE = "certified_threshold"
"""The metric that only a certified model has. The certificate is for the limits that it was trained for."""


def checked(limits: Limits) -> dict[str, dict[str, float]]:
    """The sides that are given, as floats. Raises InputError for anything that is no limit."""
    if not isinstance(limits, Mapping):
        raise InputError(f"limits is a dict such as {{'hic': {{'max': 700}}}}, not a {type(limits).__name__}")
    found = {}
    for name, sides in limits.items():
        place = f"limits.{name!s:.100}"
        if not isinstance(sides, Mapping):
            raise InputError(f"{place}: say which side it is, as in {{'max': 40}}")
        for side, value in sides.items():
            if side not in SIDES:
                raise InputError(f"{place}: unknown key {side!r:.100}; {suggest(str(side), SIDES)}")
            if value is not None and not _is_number(value):
                raise InputError(f"{place}.{side}: is {value!r:.100}, not a number")
        found[str(name)] = {side: float(value) for side, value in sides.items() if value is not None}
        if not found[str(name)]:
            raise InputError(f"{place}: give min, max or both")
    return found


def replaced(requirements: Sequence[Criterion], limits: Limits) -> tuple[Criterion, ...]:
    """The requirements with these limits, under the rules of a study file. Raises InputError where they break one."""
    own = {requirement.name: requirement for requirement in requirements}
    depths = {requirement.depth_name for requirement in requirements if requirement.start is not None}
    for name, sides in checked(limits).items():
        place = f"limits.{name:.100}"
        if name not in own:
            raise InputError(f"{place}: the model has no such response; {suggest(name, own)}")
        lower, upper = (sides.get(side, bound) for side, bound in zip(SIDES, own[name].bounds, strict=True))
        if own[name].start is not None or name in depths:
            if upper <= 0:
                raise InputError(f"{place}: max must be above 0, not {upper:g}")
            if lower > 0 and name in depths:
                raise InputError(f"{place}: a corridor's deformation has only a max")
            lower = lower if lower > 0 else -math.inf
        if lower >= upper:
            raise InputError(f"{place}: min ({lower:g}) is not below max ({upper:g})")
        if math.isinf(lower) and math.isinf(upper):
            raise InputError(f"{place}: one limit must stay; to set the requirement aside, give one that is far away")
        own[name] = replace(own[name], min=_finite(lower), max=_finite(upper))
    return tuple(own.values())


def _is_number(value: object) -> bool:
    try:
        return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)
    except OverflowError:  # a whole number that no float can hold
        return False


def _finite(bound: float) -> float | None:
    return None if math.isinf(bound) else bound
