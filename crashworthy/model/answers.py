"""What a model says about one design, or about many."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from crashworthy.arrays import Floats, Ints, Mask
from crashworthy.display import Displayed, table
from crashworthy.model.verdict_codes import CRASHWORTHY as CRASHWORTHY
from crashworthy.model.verdict_codes import OUT_OF_DOMAIN as OUT_OF_DOMAIN
from crashworthy.model.verdict_codes import UNWORTHY as UNWORTHY
from crashworthy.model.verdict_codes import VerdictCodes

if TYPE_CHECKING:
    import pandas as pd

FAR_FROM_ROWS = "far_from_rows"
"""Governs a design that lies within the ranges, but where the model's table has no rows."""

SOLVER_FAILURE = "solver_failure"
"""What governs a design at which the solver is known to fail."""

Extent = tuple[float, float] | tuple[str, ...]
"""The lowest and the highest value of a number, or some of the names of a choice."""

Intervals = dict[str, list[tuple[float, float]] | list[str]]
"""For each parameter its crashworthy ranges, or for a choice its crashworthy names."""


class Verdict(StrEnum):
    """`CRASHWORTHY`, `UNWORTHY` or `OUT_OF_DOMAIN`. Each equals its name in lower case; only the first is true."""

    CRASHWORTHY = "crashworthy"
    UNWORTHY = "unworthy"
    OUT_OF_DOMAIN = "out_of_domain"

    def __bool__(self) -> bool:
        """As plain text, "unworthy" would be true."""
        return self is Verdict.CRASHWORTHY


VERDICTS = {CRASHWORTHY: Verdict.CRASHWORTHY, UNWORTHY: Verdict.UNWORTHY, OUT_OF_DOMAIN: Verdict.OUT_OF_DOMAIN}


@dataclass(frozen=True)
class Response(Displayed):
    """A predicted response: its median, and the interval in which nine of ten solver runs are expected."""

    value: float
    low: float
    high: float


class _NoResponses(dict[str, Response]):
    def __missing__(self, name: str) -> NoReturn:
        raise KeyError(f"{name}: there is none out of the domain, and in a batch or stream only with responses=True")


@dataclass(frozen=True)
class Answer(Displayed):
    """What a model says about one design. It is true only if the design is crashworthy.

    Attributes:
        verdict: `crashworthy`, `unworthy` or `out_of_domain`.
        probability: The chance that a solver run of this design meets every requirement.
        governing: The requirement with the least margin, or what puts the design out of the domain: a parameter
            that is out of range or has no such choice, the text of a broken rule, `solver_failure` or `far_from_rows`.
        margins: For each requirement in its own unit, negative if it is violated. Empty out of the domain.
        model: The name of the model that answered.
        version: Its version.
        certified: Whether a certificate of the model covers this answer. None covers other limits.
    """

    __slots__ = ("_ask_again",)  # so that `vars` has only the fields

    verdict: Verdict
    probability: float
    governing: str
    margins: dict[str, float]
    model: str
    version: int

    certified = False

    @cached_property
    def responses(self) -> Mapping[str, Response]:
        """Each predicted response with its 90 % interval. A section that is not expected to be reached has none.

        They come with the answer to a question with `limits` or `responses`. After a plain `check` or `nearest`, the
        same version is asked for them when they are first read, so that a verdict alone pays nothing for them.

        Raises:
            RefusedError: The model or the server is of an earlier release, or the client was closed.
        """
        ask_again: Callable[[], Answer] | None = getattr(self, "_ask_again", None)
        return ask_again().responses if ask_again and self.margins else _NoResponses()

    @property
    def crashworthy(self) -> bool:
        return self.verdict == Verdict.CRASHWORTHY

    def __bool__(self) -> bool:
        """Without this, `if client.check(...)` would pass every design."""
        return self.crashworthy

    def with_details(self, responses: dict[str, Response], certified: bool) -> "Answer":
        """This answer with these two. If there is nothing to add, it keeps just its six fields, also in JSON."""
        if responses:
            return DetailedAnswer(**vars(self), responses=responses, certified=certified)
        return CertifiedAnswer(**vars(self)) if certified else self

    def with_responses_from(self, ask_again: Callable[[], "Answer"]) -> Self:
        """This answer, which asks for its responses if it has none when they are read."""
        object.__setattr__(self, "_ask_again", ask_again)
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A copy leaves the model or the connection behind."""
        return vars(self)


@dataclass(frozen=True)
class CertifiedAnswer(Answer):
    """An answer that a certificate covers."""

    certified: bool = True


@dataclass(frozen=True)
class DetailedAnswer(Answer):
    """An answer that came with its predicted responses."""

    responses: Mapping[str, Response] = field(default_factory=dict)
    certified: bool = False


@dataclass(frozen=True, eq=False)
class Answers:
    """Answers as arrays with a row a design; indexing gives one `Answer`."""

    codes: Ints
    probabilities: Floats
    cause_indices: Ints
    margins: Floats
    """(designs, requirements); NaN out of the domain."""
    causes: tuple[str, ...]
    requirements: tuple[str, ...]
    model: str
    version: int
    index: Any = field(default=None, repr=False)
    """That of the data frame which was asked about, if it was one."""
    responses: Floats | None = None
    """If they were asked for: (designs, requirements, 3) with the fields of `Response`, and NaN where there is none."""
    certified: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "codes", np.asarray(self.codes).view(VerdictCodes))

    def __bool__(self) -> bool:
        """True if there are designs and every one is crashworthy."""
        return bool(self.codes)

    @property
    def crashworthy(self) -> Mask:
        return self.codes == CRASHWORTHY

    @property
    def verdicts(self) -> NDArray[np.object_]:
        return np.array([None, *VERDICTS.values()], dtype=object)[self.codes]

    @property
    def governing(self) -> NDArray[np.object_]:
        return np.array(self.causes, dtype=object)[self.cause_indices]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each design: `verdict`, `crashworthy`, `probability`, `governing`, and `margin_<requirement>`.

        With responses, it also has `value_<requirement>`, `low_<requirement>` and `high_<requirement>`.
        It has the index of the data frame that was asked about, so that the two can be joined. It needs pandas.
        """
        import pandas as pd

        # As objects, the verdicts stay false unless they are crashworthy.
        verdicts = pd.Series(self.verdicts, dtype=object)
        frame = pd.DataFrame(self._columns() | {"verdict": verdicts})
        return frame if self.index is None else frame.set_axis(self.index)

    def _columns(self) -> dict[str, Any]:
        margins = {f"margin_{name}": self.margins[:, k] for k, name in enumerate(self.requirements)}
        if self.responses is not None:
            for k, name in enumerate(self.requirements):
                margins |= {f"{own.name}_{name}": self.responses[:, k, n] for n, own in enumerate(fields(Response))}
        verdicts = {"verdict": self.verdicts.astype(str), "crashworthy": self.crashworthy}
        return verdicts | {"probability": self.probabilities, "governing": self.governing} | margins

    def _repr_html_(self) -> str:
        columns = self._columns()
        return table(list(columns), zip(*columns.values(), strict=True), len(self))

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> Answer:
        code = int(self.codes[row])
        margins = dict(zip(self.requirements, self.margins[row].tolist(), strict=True))
        predicted = () if self.responses is None else zip(self.requirements, self.responses[row].tolist(), strict=True)
        return Answer(
            VERDICTS[code],
            float(self.probabilities[row]),
            self.causes[self.cause_indices[row]],
            {} if code == OUT_OF_DOMAIN else margins,
            self.model,
            self.version,
        ).with_details(
            {name: Response(*values) for name, values in predicted if not np.isnan(values[0])}, self.certified
        )

    def __iter__(self) -> Iterator[Answer]:
        return (self[row] for row in range(len(self)))


@dataclass(frozen=True)
class Nearest(Displayed):
    """The closest crashworthy design found, and its distance in shares of the parameters' ranges.

    A change of a choice counts as a whole range, whatever the names.
    """

    design: dict[str, Any]
    distance: float
    answer: Answer


@dataclass(frozen=True, eq=False)
class Margins(Displayed):
    """Each requirement's margin, the deviation of a solver run about it, and its gradient.

    A choice has no gradient, and is not among the `parameters`.
    """

    requirements: tuple[str, ...]
    parameters: tuple[str, ...]
    values: Floats
    deviations: Floats
    gradients: Floats
    """(requirements, parameters)"""
    in_domain: bool
    version: int
    deviation_gradients: Floats

    def __bool__(self) -> bool:
        """True if the design is in the domain and no margin is negative. Only a verdict also weighs the doubt."""
        return bool(self.in_domain and (self.values >= 0).all())
