"""Judge the responses that a graph predicts, by other limits than those built into it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crashworthy.arrays import Floats, Ints, Mask
from crashworthy.classifier.responses import ResponseDistribution
from crashworthy.criteria import Criterion, margins
from crashworthy.model.answers import CRASHWORTHY, OUT_OF_DOMAIN, UNWORTHY
from crashworthy.model.info import ModelInfo
from crashworthy.uncertainty.pass_events import PassEvents

NEEDED = ["verdict", "probability", "governing", "means", "deviations"]
"""The outputs of the graph from which all others are worked out anew."""


def reached(requirements: Sequence[Criterion], medians: Floats) -> Mask:
    """False for the sections that the predicted deformation stops short of, which have no response."""
    names = [requirement.name for requirement in requirements]
    found = np.full(medians.shape, True)
    for k, requirement in enumerate(requirements):
        if requirement.start:
            found[:, k] = medians[:, names.index(requirement.depth_name)] > requirement.start
    return found


def _allows_more(one: Criterion, other: Criterion) -> bool:
    return one.bounds[0] < other.bounds[0] or one.bounds[1] > other.bounds[1]


class OtherLimits:
    """`asked` are the `trained` model's requirements with some limits replaced."""

    def __init__(
        self, trained: ModelInfo, asked: Sequence[Criterion], distributions: Sequence[ResponseDistribution]
    ) -> None:
        self._trained, self._asked, self._distributions = trained, asked, distributions
        self._scales = np.array([c.scale_or(each.size) for c, each in zip(asked, distributions, strict=True)])
        self._is_any_looser = any(map(_allows_more, asked, trained.requirements))
        self._is_any_tighter = any(map(_allows_more, trained.requirements, asked))
        self._cases: list[tuple[list[int], PassEvents]] = []
        cases = {case.name: case.requirements for case in trained.load_cases} or {"": trained.requirement_names}
        for case, names in cases.items():
            columns = [trained.requirement_names.index(name) for name in names]
            own = [replace(asked[k], name=asked[k].name.removeprefix(f"{case}." if case else "")) for k in columns]
            self._cases.append((columns, PassEvents.of(own)))

    def outputs(
        self, codes: Ints, own_probability: Floats, causes: Ints, medians: Floats, deviations: Floats
    ) -> dict[str, np.ndarray]:
        """All of a graph's outputs, from those in NEEDED."""
        inside = codes != OUT_OF_DOMAIN
        probability = inside.astype(float)
        for columns, events in self._cases:
            each = zip(events.response, events.threshold.tolist(), events.upper > 0, strict=True)
            with np.errstate(over="ignore"):
                below = [self._below(columns[k], limit, medians, deviations, upper) for k, limit, upper in each]
            probability *= events.probability(np.column_stack(below))
        # With the paper's method, the model's own probability comes from another surrogate than the responses.
        if not self._is_any_looser:
            probability = np.minimum(probability, own_probability)
        if not self._is_any_tighter:
            probability = np.maximum(probability, own_probability)
        found = margins(self._asked, np.where(reached(self._asked, medians), medians, np.nan))
        verdicts = np.where(probability >= self._trained.min_probability, CRASHWORTHY, UNWORTHY)
        return {
            "verdict": np.where(inside, verdicts, OUT_OF_DOMAIN),
            "probability": probability,
            "governing": np.where(inside, (found / self._scales).argmin(axis=1), causes),
            "margins": found,
            "means": medians,
            "deviations": deviations,
        }

    def _below(self, k: int, limit: float, medians: Floats, deviations: Floats, is_upper: bool) -> Floats:
        """The chance that response k lies below the limit. It never falls as the limit rises."""
        requirements, distribution = self._trained.requirements, self._distributions[k]
        moments = medians[:, k], deviations[:, k]
        # A deformation that may not get to a section's start ends the cases there.
        limit = min(limit, self._asked[k].bounds[1])
        starts = [c.start for c in requirements if c.start and c.depth_name == requirements[k].name]
        known = {at: distribution.below(at, *moments, is_upper=is_upper) for at in [*requirements[k].limits, *starts]}
        if limit in known:
            return known[limit]
        chance = distribution.below_other(limit, *moments, is_upper=is_upper)
        for at, theirs in known.items():
            chance = np.maximum(chance, theirs) if at < limit else np.minimum(chance, theirs)
        return chance
