"""The part of a training's report that compares the model with its prior."""

from crashworthy_training.reports.page import Section, Table
from crashworthy_training.revision import Revision, Shift


def what_moved(revision: Revision) -> Section:
    text = f"The prior was {revision.prior}. "
    if revision.newly_unworthy is not None and revision.newly_crashworthy is not None:
        text += (
            f"Of the designs that both models cover, {revision.newly_unworthy:.1%} are no longer crashworthy, "
            f"and {revision.newly_crashworthy:.1%} have become so. "
        )
    text += "The belief is the chance, given the new runs, that the old response helps to predict the new one."
    header = ["Response", "Belief in the prior", "Typical change", "Nine designs in ten change by"]
    return Section("What moved", text, table=Table(header, [row for shift in revision.shifts for row in _rows(shift)]))


def _rows(shift: Shift) -> list[list[str]]:
    belief = ("not used" if shift.is_unused else "no prior") if shift.belief is None else f"{shift.belief:.0%}"
    if not shift.change:
        return [[shift.response, belief, "", ""]]

    def shown(change: float) -> str:
        return f"{change:+z.1%}" if shift.is_relative else f"{change:+z.3g} {shift.unit}".strip()

    low, middle, high = map(shown, shift.change)
    choices = [[f"{shift.response} with {choice}", "", shown(change), ""] for choice, change in shift.by_choice.items()]
    return [[shift.response, belief, middle, f"{low} to {high}"], *choices]
