"""How a model is named: `crashbox` (its champion), `crashbox@challenger` or `crashbox/3`."""

import re
from dataclasses import dataclass

from crashworthy.errors import InputError

CHAMPION, CHALLENGER = "champion", "challenger"

_FORM = re.compile(r"([A-Za-z0-9][\w.-]{0,99})(?:@([\w-]{1,100})|/([0-9]{1,9}))?", re.ASCII)


@dataclass(frozen=True)
class ModelRef:
    name: str
    alias: str = CHAMPION
    version: int | None = None

    @classmethod
    def parse(cls, text: str, default_alias: str = CHAMPION) -> "ModelRef":
        if not (match := _FORM.fullmatch(text)):
            raise InputError(f"{text[:100]!r} is no model's name; write name, name@alias or name/version")
        return cls(match[1], match[2] or default_alias, int(match[3]) if match[3] else None)

    def __str__(self) -> str:
        return f"{self.name}@{self.alias}" if self.version is None else f"{self.name}/{self.version}"


def missing_alias(ref: ModelRef, aliases: dict[str, int]) -> str:
    """Why an alias was not found, and what to do."""
    if ref.alias == CHAMPION and CHALLENGER in aliases:
        return (
            f"{ref.name} has no champion yet; ask for {ref.name}@{CHALLENGER}, "
            f"or run `crashworthy models promote {ref.name}`"
        )
    return f"{ref.name} has no alias {ref.alias!r}; it has {', '.join(aliases) or 'none'}"
