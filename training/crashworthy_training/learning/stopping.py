"""When a training ends, and why."""

from dataclasses import dataclass
from typing import Literal

from crashworthy.errors import percent
from crashworthy_training.data import RunData
from crashworthy_training.learning.error_estimate import ErrorEstimate

Reason = Literal["converged", "budget", "exhausted", "one_class", "all_failed"]

_UNSEEN_SHARE = 1e-6  # far below what any budget could find by sampling


@dataclass(frozen=True)
class Stop:
    reason: Reason
    explanation: str


def is_settled(data: RunData, seen: ErrorEstimate, tolerance: float) -> bool:
    """Whether more runs would change little: the doubt is small beside the rarer class, or there is none."""
    if not data.has_both_classes:
        is_sure = seen.feasible_share < _UNSEEN_SHARE or seen.error <= seen.pockets
        return seen.reducible_error < _UNSEEN_SHARE and is_sure
    rarer = min(seen.feasible_share, 1 - seen.feasible_share)
    return seen.reducible_error <= tolerance * rarer


def is_focus_settled(focus: ErrorEstimate, feasible_share: float, tolerance: float) -> bool:
    """The same for the focus. If it has hardly any of one class, the whole space's share sets the scale."""
    rarer = max(min(share, 1 - share) for share in (focus.feasible_share, feasible_share))
    return focus.reducible_error <= max(tolerance * rarer, _UNSEEN_SHARE)


def with_focus(stop: Stop, focus: ErrorEstimate) -> Stop:
    """The stop, with a sentence on the designs that people ask about."""
    where = f"Where people ask, about {focus.feasible_share:.1%} pass, and {percent(focus.error)} may be misclassified."
    return Stop(stop.reason, f"{stop.explanation} {where}")


def explain(reason: Reason, data: RunData, seen: ErrorEstimate) -> Stop:
    """The stop in words. With one class seen, that is the reason whatever else ended the training."""
    runs = f"{len(data)} runs"
    if not data.has_both_classes:
        which = "every run met" if data.feasible.any() else "no run met"
        return Stop(
            "one_class",
            f"Only one class was seen: in {runs}, {which} the requirements, so no boundary was learned. "
            "Check the limits, their units and the parameters' ranges.",
        )
    whole = "the region of the table's rows" if seen.of_rows else "the design space"
    doubt = (
        f"more runs could correct the verdict in {percent(max(seen.reducible_error, seen.pockets))} "
        f"of {whole}. About {seen.feasible_share:.1%} of the designs there pass"
    )
    if reason == "converged":
        doubt += (
            f". These are the model's estimates, and no bounds: a pocket of up to {percent(seen.widest_gap)} could lie "
            "unseen between the runs. `crashworthy models audit` measures the error"
        )
    opening = {
        "converged": f"Converged after {runs}",
        "budget": f"The budget is spent after {runs}",
        "exhausted": f"All designs on offer are used ({runs})",
    }
    return Stop(reason, f"{opening[reason]}: {doubt}.")
