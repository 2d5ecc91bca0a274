"""An older or cheaper model as the prior of a training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from crashworthy.arrays import Floats, Ints, Mask
from crashworthy.classifier import Classifier
from crashworthy.criteria import Criterion, margins
from crashworthy.errors import InputError, listing
from crashworthy.model.answers import OUT_OF_DOMAIN
from crashworthy.model.suitability import units_differ
from crashworthy.space import DesignSpace
from crashworthy.study.load_cases import qualified, unqualified
from crashworthy.uncertainty.warps import Warp, candidate_warps
from crashworthy_training.response_posteriors import depth_index, with_depth
from crashworthy_training.surrogates.averaged import AVERAGED_RUNS, AveragedKriging
from crashworthy_training.surrogates.encoding import positions
from crashworthy_training.surrogates.old_response import OldResponse

ASKED = 4000
"""Designs at which the old model is asked."""
_NEAR = 0.1  # the share of them that counts as its boundary
_LEAST_ASKED = 30  # in its domain; fewer say too little of a response's shape
# The old predictions are fitted anew on so many designs, so a chain of revisions does not make the model grow.
_CENTRES, _CENTRES_A_PARAMETER = 120, 10


@dataclass(frozen=True, eq=False)
class CasePrior:
    """For each of a load case's criteria its old response, if there is one; and designs on the old boundary."""

    responses: Sequence[OldResponse | None]
    boundary: Floats

    def __bool__(self) -> bool:
        return any(self.responses)


class PriorModel:
    """A classifier that is asked in a new study's terms, whatever ranges, choices and responses that has.

    A parameter that the study lacks is held at the middle of its old range, and one that the classifier lacks is
    ignored. `matches` has, for each of the study's responses that it knows, the place of its own.

    Raises:
        InputError: They share no parameter or no response, or mean different things by a parameter.
    """

    def __init__(
        self, classifier: Classifier, space: DesignSpace, units: Mapping[str, str], criteria: Sequence[Criterion]
    ) -> None:
        self.classifier, self.space = classifier, space
        card, own = classifier.card, classifier.card.space
        self._shared = [name for name in space.names if name in own.names]
        if not self._shared:
            raise InputError(f"{card.label} has none of the study's parameters; it has {listing(own.names)}")
        for name in self._shared:
            if units_differ(units[name], card.units[name]):
                raise InputError(f"{card.label} takes {name} in {card.units[name]}, and the study in {units[name]}")
            if (name in space.choices) != (name in own.choices):
                raise InputError(f"{name} is a choice in only one of the study and {card.label}")
        self.matches = _matched(criteria, card.requirements)
        if not self.matches:
            known = listing(card.requirement_names)
            raise InputError(f"{card.label} has learned none of the study's responses; it has {known}")

    def for_case(self, case: str, space: DesignSpace, criteria: Sequence[Criterion], designs: Floats) -> CasePrior:
        """The prior of a load case, from the old model's answers at `designs` like those that will be asked about."""
        places = [self.matches.get(qualified(case, criterion.name)) for criterion in criteria]
        inside, old = self.in_old_terms(space, designs)
        usable, means, deviations = self._answers(old)
        if usable.sum() < _LEAST_ASKED or all(place is None for place in places):
            return CasePrior([None] * len(criteria), designs[:0])
        designs, inside, means, deviations = designs[usable], inside[usable], means[usable], deviations[usable]
        known = [k for k, place in enumerate(places) if place is not None]
        values = np.full((len(designs), len(criteria)), np.nan)
        values[:, known] = means[:, [place for place in places if place is not None]]
        depth = None if (index := depth_index(criteria)) is None or places[index] is None else values[:, index].copy()
        for k in (k for k in known if criteria[k].start is not None):
            values[:, k] = (
                np.nan if depth is None else np.where(depth > criteria[k].reached_beyond, values[:, k], np.nan)
            )
        nearest = np.argsort(_distance_from_limits([criteria[k] for k in known], values[:, known]))
        near = nearest[: max(int(_NEAR * len(designs)), _LEAST_ASKED)]
        responses: list[OldResponse | None] = [None] * len(criteria)
        for k in known:
            responses[k] = self._distilled(
                space, criteria[k], inside, depth, values[:, k], deviations[:, places[k]], near
            )
        return CasePrior(responses, designs[near])

    def in_old_terms(self, space: DesignSpace, designs: Floats) -> tuple[Floats, Floats]:
        """The designs moved into the old ranges, in the columns of `space` and in those of the classifier.

        A choice that it does not know stands for the first that it does.
        """
        own, inside = self.classifier.card.space, designs.copy()
        old = np.tile(own.snap((own.lower + own.upper) / 2), (len(designs), 1))
        for name in (name for name in self._shared if name in space.names):
            (new_column,), (column,) = space.columns([name]), own.columns([name])
            if name in space.choices:
                indices = np.array([max(own.index_of(name, choice), 0) for choice in space.choices[name]])
                old[:, column] = indices[designs[:, new_column].astype(int)]
            else:
                old[:, column] = designs[:, new_column].clip(own.lower[column], own.upper[column])
                inside[:, new_column] = old[:, column].clip(space.lower[new_column], space.upper[new_column])
        return inside, old

    def _answers(self, old: Floats) -> tuple[Mask, Floats, Floats]:
        """Whether the old model can speak of each design, and its medians and deviations. Its rules do not matter."""
        card = self.classifier.card
        codes, causes, means, deviations = self.classifier.run(["verdict", "governing", "means", "deviations"], old)
        by_rule = np.isin(causes, [card.causes.index(rule) for rule in card.rules])
        return ((codes != OUT_OF_DOMAIN) | by_rule) & np.isfinite(means + deviations).all(axis=1), means, deviations

    def _distilled(
        self, space: DesignSpace, criterion: Criterion, designs: Floats, depth: Floats | None, values: Floats,
        deviations: Floats, near: Ints,
    ) -> OldResponse | None:  # fmt: skip
        known = np.flatnonzero(np.isfinite(values))
        if len(known) < _LEAST_ASKED or not np.ptp(values[known]):
            return None
        count, near = min(_CENTRES + _CENTRES_A_PARAMETER * len(space), AVERAGED_RUNS), np.intersect1d(near, known)
        centres = np.union1d(*(rows[spread_out(space, designs[rows], count // 2)] for rows in (known, near)))
        # Decks change forces by factors, which a logarithm turns into the constant that every surrogate has.
        logs = [warp for warp in candidate_warps(values[known], criterion.limits) if warp.kind == "log"]
        warp, inputs = logs[0] if logs else Warp(), with_depth(criterion, designs, depth)
        ends = with_depth(criterion, np.array([space.lower, space.upper]), np.array([-np.inf, np.inf]))
        # Values about zero allow no further warp.
        centred = warp(values[centres]) - warp(values[centres]).mean()
        blank = AveragedKriging((ends[0], ends[1]), unordered=space.unordered)
        fitted = blank.continued(inputs[centres], centred, inputs[known], "choose")
        doubted = near if len(near) else known
        doubt = np.median(deviations[doubted] / warp.stretch(warp(values[doubted]))) ** 2
        return OldResponse(warp, fitted.posterior_, float(doubt), max(self.classifier.card.runs, 1))


def spread_out(space: DesignSpace, designs: Floats, count: int) -> Ints:
    """The places of up to `count` designs, each as far as can be from those before it."""
    points = positions(space, designs)
    chosen: list[int] = []
    gaps = np.linalg.norm(points - points.mean(axis=0), axis=1) + 1 if len(points) else np.empty(0)
    while len(chosen) < count and gaps.max(initial=0) > 0:
        chosen.append(int(gaps.argmax()))
        from_last = cdist(points, points[chosen[-1:]])[:, 0]
        gaps = np.minimum(gaps, from_last) if len(chosen) > 1 else from_last
    return np.array(chosen, dtype=int)


def _distance_from_limits(criteria: Sequence[Criterion], values: Floats) -> Floats:
    """How far each design is from changing its verdict, in deviations of the margins."""
    each = margins(criteria, values)
    return np.abs(np.nan_to_num(each / (np.nan_to_num(each).std(axis=0) + 1e-300), nan=np.inf).min(axis=1))


def _matched(criteria: Sequence[Criterion], old: Sequence[Criterion]) -> dict[str, int]:
    """By name; else by the name without its load case; and the one response left over on each side, such as that of a
    cheap formula. A wrong match does no harm, as the runs decide how far it is believed.
    """
    matches: dict[str, int] = {}
    for naming in (lambda name: name, lambda name: unqualified(name)[1], lambda name: ""):
        left = [criterion for criterion in criteria if criterion.name not in matches]
        free = [k for k in range(len(old)) if k not in matches.values()]
        for criterion in left:
            alike = [k for k in free if naming(old[k].name) == naming(criterion.name)]
            is_alone = sum(naming(other.name) == naming(criterion.name) for other in left) == 1
            if is_alone and len(alike) == 1 and (old[alike[0]].start is None) == (criterion.start is None):
                matches[criterion.name] = alike[0]
    return matches
