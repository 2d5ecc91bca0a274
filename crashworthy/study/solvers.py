"""The `solver` block of a study, one class for each kind."""

import re
from typing import Annotated, Literal

from pydantic import Field, JsonValue, field_validator

from crashworthy.study.schema import Block, Label, Name, Number, Text


class PythonSpec(Block):
    kind: Literal["python"]
    function: str = Field(description="file.py:function or package.module:function")
    vectorized: bool = False
    options: dict[str, JsonValue] = Field(default_factory=dict, description="Further keyword arguments.")
    files: tuple[Text, ...] = Field((), description="Data files whose change makes old results void.")
    timeout: Number | None = Field(None, gt=0, description="Seconds for one run.")

    @field_validator("function")
    @classmethod
    def _names_a_function(cls, function: str) -> str:
        if not re.fullmatch(r".+:[^\W\d]\w*", function):
            raise ValueError(f"expected the form model.py:simulate, not {function!r}")
        return function


class ValidRows(Block):
    column: Label
    equals: Text


class TableSpec(Block):
    kind: Literal["table"]
    file: Text
    valid: ValidRows | None = None
    sheet: Text | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class GatewaySpec(Block):
    kind: Literal["gateway"]
    name: Name
    address: Text | None = Field(None, description="Left out, it is the gateway given to the trainer.")


SolverSpec = Annotated[PythonSpec | TableSpec | GatewaySpec, Field(discriminator="kind")]
