"""What would change for a champion's callers if another version took its place."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

from crashworthy.errors import listing
from crashworthy.model.info import ModelInfo, ParameterRange

_Key = TypeVar("_Key")


def changes_for_callers(candidate: ModelInfo, champion: ModelInfo) -> Iterator[str]:
    """How the champion's callers would be misunderstood, or would misread the answers. Arrays go by position."""
    taken, sent = _with_units(candidate), _with_units(champion)
    if taken != sent:
        order = ", in that order" * (set(taken) == set(sent))
        yield f"it takes {', '.join(taken)}, and the champion's callers send {', '.join(sent)}{order}"
    for now, before in _shared_parameters(candidate, champion):
        if now.choices != before.choices:
            yield (
                f"its {now.name} is {_kind(now)}, and the champion's is {_kind(before)}, "
                "so that an index in an array changes its meaning"
            )
    places = {requirement.name: (k, requirement.unit) for k, requirement in enumerate(champion.requirements)}
    for k, requirement in enumerate(candidate.requirements):
        column, unit = places.get(requirement.name, (k, ""))
        if column != k:
            yield f"its margins have {requirement.name} in column {k + 1}, and the champion's in column {column + 1}"
        if unit and requirement.unit not in ("", unit):
            yield f"its margin of {requirement.name} is in {requirement.unit}, and the champion's in {unit}"


def changes_of_scope(candidate: ModelInfo, champion: ModelInfo) -> Iterator[str]:
    """Which designs are judged, and against what. Nobody is misunderstood for these, but a verdict may change."""
    for now, before in _shared_parameters(candidate, champion):
        if not (now.choices or before.choices) and _allowed(now) != _allowed(before):
            yield f"{now.name} is {_allowed(now)}, and was {_allowed(before)}"
    yield from _added_and_dropped("rule", _rules(candidate), _rules(champion))
    cases, earlier = ({case.name: case for case in model.load_cases} for model in (candidate, champion))
    yield from _added_and_dropped("load case", {name: name for name in cases}, {name: name for name in earlier})
    for name, case in cases.items():
        if set(case.parameters) != set(used := earlier.get(name, case).parameters):
            yield f"the load case {name} depends on {listing(case.parameters)}, and did on {listing(used)}"
    asked, before_asked = ({one: str(one) for one in model.requirements} for model in (candidate, champion))
    yield from _added_and_dropped("requirement", asked, before_asked)


def _with_units(model: ModelInfo) -> list[str]:
    return [f"{name} [{unit}]" if unit else name for name, unit in model.units.items()]


def _shared_parameters(one: ModelInfo, other: ModelInfo) -> list[tuple[ParameterRange, ParameterRange]]:
    others = {parameter.name: parameter for parameter in other.parameters}
    return [(parameter, others[parameter.name]) for parameter in one.parameters if parameter.name in others]


def _kind(parameter: ParameterRange) -> str:
    return f"one of {listing(parameter.choices)}" if parameter.choices else "a number"


def _allowed(parameter: ParameterRange) -> str:
    if parameter.values:
        return "one of " + ", ".join(f"{value:.12g}" for value in parameter.values)
    steps = f" in steps of {parameter.step:.12g}" if parameter.step else ""
    return f"from {parameter.min:.12g} to {parameter.max:.12g}{steps}"


def _rules(model: ModelInfo) -> dict[str, str]:
    """Each rule's text, by that text without its spaces."""
    return {"".join(rule.split()): rule for rule in model.rules}


def _added_and_dropped(noun: str, now: Mapping[_Key, str], before: Mapping[_Key, str]) -> Iterator[str]:
    yield from (f"the {noun} {text} is dropped" for key, text in before.items() if key not in now)
    yield from (f"the {noun} {text} is new" for key, text in now.items() if key not in before)
