"""A load case: one impact with its own solver and requirements."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from crashworthy.files.blocks import Block, Label, Number, Text, one_or_many
from crashworthy.study.requirements import Requirements
from crashworthy.study.solvers import SolverSpec

MAX_LOAD_CASES = 30


def as_solver(solver: Any) -> Any:
    """In code, a function may stand for its `solver` block."""
    return {"kind": "python", "function": solver} if callable(solver) else solver


def _case_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,39}", name):
        raise ValueError(f"a load case's name is up to 40 letters, digits, '_' or '-', not {name[:100]!r}")
    return name


CaseName = Annotated[Text, AfterValidator(_case_name)]


class LoadCase(Block):
    solver: Annotated[SolverSpec, BeforeValidator(as_solver)]
    requirements: Requirements
    parameters: Annotated[tuple[Label, ...], one_or_many] = Field(
        (), min_length=1, description="Those that it depends on; all by default."
    )
    cost: Number = Field(1, ge=1e-6, le=1e6, description="Of one run, relative to the other load cases.")


def qualified(case: str, name: str) -> str:
    """A response's name in the whole study, such as `front.hic`. A study without load cases has the one case ""."""
    return f"{case}.{name}" if case else name


def unqualified(name: str) -> tuple[str, str]:
    """The load case and the response of such a name. A case's name has no dot, though a response's may."""
    case, dot, response = name.partition(".")
    return (case, response) if dot else ("", name)


def in_case(case: str, message: object) -> str:
    """A message that begins with its load case, if the study has any."""
    return f"{case}: {message}" if case else str(message)
