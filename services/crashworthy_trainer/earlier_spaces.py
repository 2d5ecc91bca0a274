"""The ranges, choices and rules that a study had before, within which the ledger's runs were chosen."""

from contextlib import suppress

from crashworthy.errors import NotFoundError
from crashworthy.model.reference import CHALLENGER, CHAMPION, ModelRef
from crashworthy.space import DesignSpace
from crashworthy_registry import Registry

_NEWEST = 10  # each is a download, and the runs' own order still shows a large change before them


def earlier_spaces(name: str, registry: Registry) -> dict[str, DesignSpace]:
    """The different spaces of a model's champion and newest versions, each by the label of one that has it."""
    aliases = registry.aliases({}).get(name, {})
    newest = aliases.get(CHALLENGER, max(aliases.values(), default=0))
    numbers = {*range(max(newest - _NEWEST, 0) + 1, newest + 1), aliases.get(CHAMPION, 0)} - {0}
    found = {}
    for number in sorted(numbers):
        with suppress(NotFoundError):  # a version may have been removed
            version = registry.resolve(ModelRef(name, version=number))
            if info := registry.description(version):
                found[info.parameters, info.rules] = str(version), info.space
    return dict(found.values())
