"""A design parameter and its range."""

import math
from typing import Self

from pydantic import Field, model_validator

from crashworthy.study.schema import Block, Number, Text


class Parameter(Block):
    min: Number
    max: Number
    unit: Text = ""
    step: Number | None = Field(None, gt=0, description="Distance between allowed values, from min.")
    integer: bool = False

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min}) is not below max ({self.max})")
        if not math.isfinite(self.max - self.min):
            raise ValueError("the range from min to max is too wide to compute with")
        if self.integer and any(value % 1 for value in (self.min, self.max, self.spacing)):
            raise ValueError("min, max and step of an integer parameter must be whole numbers")
        if self.spacing > (self.max - self.min) * (1 + 1e-9):
            raise ValueError(f"step ({self.step}) is wider than the range")
        return self

    @property
    def spacing(self) -> float:
        """Distance between allowed values; 0 for a continuous parameter."""
        return self.step or float(self.integer)
