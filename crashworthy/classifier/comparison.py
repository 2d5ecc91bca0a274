"""Where two classifiers disagree."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from crashworthy.arrays import Floats, Mask
from crashworthy.classifier.classifier import Classifier
from crashworthy.errors import InputError
from crashworthy.model.answers import OUT_OF_DOMAIN, Answers, Extent
from crashworthy.model.info import ModelInfo
from crashworthy.model.suitability import check_parameters
from crashworthy.space import DesignSpace
from crashworthy.space.designs import Designs, as_matrix

_EXAMPLES = 5
_NEAR = 0.1  # of a range; a judgement, and about the widest gap that 40 random runs leave in one


@dataclass(frozen=True)
class Comparison:
    """Shares of the space that both models cover.

    `where` bounds the middle 90 % of the disagreements. For a choice, it has the fewest names that hold 90 %.
    """

    disagreement: float
    only_first: float
    only_second: float
    governing: dict[str, float]
    """The share of the disagreements in which the refusing model names each cause."""
    where: dict[str, Extent]
    examples: list[dict[str, Any]]
    """The designs on which the probabilities differ most."""
    asked: "Comparison | None" = None
    """The same for the designs that people have asked about."""


def compare(first: Classifier, second: Classifier, samples: int = 50_000, asked: Designs = None) -> Comparison:
    """The two models' answers on random designs that both cover. Choices are matched by their names.

    Designs that were `asked`, by name, are compared too, whether the models cover them or not.
    """
    space = shared_space(first.card, second.card)
    found = _compared(first, second, space, space.sample(samples, np.random.default_rng(0)))
    if asked is None:
        return found
    return replace(found, asked=_compared(first, second, space, as_matrix(asked, space.names, space.choices)))


def disagreement(first: Classifier, second: Classifier, samples: int = 10_000) -> float:
    """The share of opposite verdicts among random designs for which both models have one, whatever their thresholds."""
    space = shared_space(first.card, second.card)
    designs = space.sample(samples, np.random.default_rng(0))
    a, b = (answers_to(model, designs, space) for model in (first, second))
    judged = (a.codes != OUT_OF_DOMAIN) & (b.codes != OUT_OF_DOMAIN)
    return float(((a.probabilities >= 0.5) != (b.probabilities >= 0.5))[judged].sum() / max(judged.sum(), 1))


def lacking_share(earlier: ModelInfo, later: ModelInfo, samples: int = 10_000) -> float:
    """The share of the later model's space that the earlier one was not trained on.

    Raises:
        InputError: The models take other parameters.
    """
    _check_alike(earlier, later)
    return float(new_ground(later.space.sample(samples, np.random.default_rng(0)), later.space, earlier.space).mean())


def _check_alike(first: ModelInfo, second: ModelInfo) -> None:
    check_parameters(first.units, second.units, first.label, second.label)
    for name in sorted(first.space.choices.keys() ^ second.space.choices.keys()):
        raise InputError(f"{name} is a choice in only one of {first.label} and {second.label}")


def _compared(first: Classifier, second: Classifier, space: DesignSpace, designs: Floats) -> Comparison:
    a, b = (answers_to(model, designs, space) for model in (first, second))
    differ = a.crashworthy != b.crashworthy
    causes = Counter(np.where(a.crashworthy, b.governing, a.governing)[differ])
    widest = np.argsort(-np.abs(a.probabilities - b.probabilities)[differ])[:_EXAMPLES]
    return Comparison(
        float(differ.mean()),
        float((differ & a.crashworthy).mean()),
        float((differ & b.crashworthy).mean()),
        {cause: count / causes.total() for cause, count in causes.most_common()},
        {name: _extent(space, name, designs[differ, k]) for k, name in enumerate(space.names) if differ.any()},
        [space.as_dict(design) for design in designs[differ][widest]],
    )


def shared_space(first: ModelInfo, second: ModelInfo) -> DesignSpace:
    """The designs within the ranges, choices and rules of both models, in the first one's order of parameters.

    Raises:
        InputError: The models take other parameters, or have no design in common.
    """
    _check_alike(first, second)
    one, other = first.space, second.space.part(first.space.names)
    lower, upper = np.maximum(one.lower, other.lower), np.minimum(one.upper, other.upper)
    catalogues, choices = {}, {}
    for k, name in enumerate(one.names):
        if name in one.choices:
            # All names stay, since a rule may speak of any, and a catalogue of indices keeps to the shared ones.
            choices[name] = (*one.choices[name], *(c for c in other.choices[name] if one.index_of(name, c) < 0))
            lower[k], upper[k] = 0, len(choices[name]) - 1
            catalogues[name] = tuple(float(j) for j, c in enumerate(one.choices[name]) if other.index_of(name, c) >= 0)
        elif listed := [space.catalogues[name] for space in (one, other) if name in space.catalogues]:
            catalogues[name] = _shared_values(listed, lower[k], upper[k])
        if lower[k] >= upper[k] or catalogues.get(name) == ():
            raise InputError(f"the models' {'choices' if name in choices else 'ranges'} of {name} do not overlap")
    steps = np.where(one.steps > 0, one.steps, other.steps)
    steps[one.columns(list(catalogues))] = 0
    space = DesignSpace(one.names, lower, upper, steps, catalogues, choices)
    return space.with_rules(list(dict.fromkeys(first.rules + second.rules)))


def new_ground(designs: Floats, source: DesignSpace, earlier: DesignSpace) -> Mask:
    """The designs of one space that an earlier one lacks. A value near one of its steps or catalogue is not new."""
    points = translated(designs, source, earlier)
    is_near = np.abs(earlier.snap(points) - points) <= _NEAR * (earlier.upper - earlier.lower)
    return ~(earlier.contains(points) & is_near.all(axis=1))


def answers_to(model: Classifier, designs: Floats, source: DesignSpace) -> Answers:
    """The model's answers to an array of another space's designs."""
    return model.check_many(translated(designs, source, model.card.space))


def translated(designs: Floats, source: DesignSpace, target: DesignSpace) -> Floats:
    """An array of one space's designs, with the columns and the choices' indices of another."""
    found = designs[:, source.columns(target.names)]
    for k in target.unordered:
        name = target.names[k]
        indices = [*(target.index_of(name, choice) for choice in source.choices[name]), -1]  # unknown stays unknown
        found[:, k] = np.take(indices, found[:, k].astype(int))
    return found


def _shared_values(catalogues: Sequence[Sequence[float]], low: float, high: float) -> tuple[float, ...]:
    """Those that every catalogue has; failing that those of any, since a model also answers between its values."""
    within = [{value for value in values if low <= value <= high} for values in catalogues]
    return tuple(sorted(set.intersection(*within) or set.union(*within)))


def _extent(space: DesignSpace, name: str, values: Floats) -> Extent:
    if name not in space.choices:
        low, high = np.quantile(values, [0.05, 0.95]).tolist()
        return low, high
    indices, counts = zip(*Counter(values.astype(int).tolist()).most_common(), strict=True)
    needed = int(np.searchsorted(np.cumsum(counts), 0.9 * len(values))) + 1
    return tuple(space.choices[name][index] for index in indices[:needed])
