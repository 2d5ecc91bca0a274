"""How a study is trained."""

from typing import Literal, Self

from pydantic import Field, model_validator

from crashworthy.files.blocks import Block, Count, Number, Text

DEFAULT_BUDGET = 270
MAX_RUNS = 5000
MIN_RUNS = 4


class Training(Block):
    budget: Count | None = Field(None, ge=MIN_RUNS, description="Every run counts, failed and held out too.")
    initial: Count | None = Field(
        None, ge=MIN_RUNS, le=MAX_RUNS, description="Runs of the start; by default it follows parameters and workers."
    )
    batch: Count = Field(1, ge=1, le=1000, description="Runs under way; by default enough for the workers.")
    seed: Count = Field(0, ge=0)
    method: Literal["responses", "paper"] = "responses"
    surrogate: Literal["kriging", "svr"] = "kriging"
    stop: Literal["converged", "budget"] = "converged"
    tolerance: Number = Field(0.02, gt=0, lt=1, description="Accepted error, relative to the rarer class.")
    holdout: Count = Field(0, ge=0, le=20_000, description="Runs set aside to validate on.")
    min_probability: Number = Field(0.5, ge=0.5, lt=1, description="Least probability called crashworthy.")
    prior: Text | None = Field(
        None, min_length=1, max_length=1000, description="An older or cheaper model: a version, or an exported folder."
    )
    real_runs: Literal["listed", "unlisted", "left_out"] = Field(
        "listed", description="Whether callers can list the runs, and whether the model's file has them and curves."
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.budget is not None and self.budget - self.holdout < MIN_RUNS:
            raise ValueError(f"holdout ({self.holdout}) leaves too little of the budget ({self.budget})")
        if self.budget is not None and self.budget - self.holdout > MAX_RUNS:
            raise ValueError(f"budget ({self.budget}) is above the limit of {MAX_RUNS} training runs")
        if self.method == "paper" and self.surrogate != "kriging":
            raise ValueError("method paper always uses PC-Kriging; leave out surrogate")
        if self.prior and (self.method, self.surrogate) != ("responses", "kriging"):
            raise ValueError("a prior needs the default method and surrogate; leave these two keys out")
        return self
