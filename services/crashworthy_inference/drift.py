"""How well a model covers the designs that people ask: for `models drift`, and for Prometheus."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from crashworthy.arrays import Floats
from crashworthy.classifier import Classifier
from crashworthy.errors import CrashworthyError
from crashworthy.model.answers import OUT_OF_DOMAIN
from crashworthy.model.reference import CHAMPION
from crashworthy.space import DesignSpace
from crashworthy.space.designs import as_matrix
from crashworthy_inference.catalog import Catalog
from crashworthy_inference.record import Record

DOUBT = 0.025
"""A design is in doubt if its probability lies further than this from 0 and 1, as in the report's pictures."""
COVERED = 0.95
"""The share of the designs beyond a bound that the suggested bound takes in. The rest may be typing errors."""
_MOST_NAMES = 10

log = logging.getLogger("crashworthy")


@dataclass(frozen=True)
class Widening:
    """A `share` of the designs lies beyond a parameter's `bound`, which is its "min" or its "max"."""

    parameter: str
    side: str
    bound: float
    suggested: float
    share: float


@dataclass(frozen=True)
class Drift:
    """Shares are of the `sampled` designs, as this version judges them, whichever version was asked.

    Attributes:
        asked: All designs that were recorded for the model's name.
        sampled: Those of the sample that have this version's parameters and units.
        unfit: The others of the sample.
        causes: For each cause of `out_of_domain`, the share that it governs.
        unknown_choices: For each choice, the commonest names that the model lacks, with their shares.
    """

    model: str
    version: int
    asked: int
    sampled: int
    unfit: int
    first: datetime
    last: datetime
    out_of_domain: float
    in_doubt: float
    causes: dict[str, float]
    widen: list[Widening]
    unknown_choices: dict[str, dict[str, float]]


def drift(classifier: Classifier, record: Record) -> Drift:
    """The model's answers to the recorded designs.

    Raises:
        NotFoundError: Nothing was recorded for the model.
        RefusedError: All that was has other parameters or units.
    """
    info, space = classifier.card, classifier.card.space
    fitting, unfit = record.fitting(info.name, info.units, space.choices, info.label)
    designs = [entry.design for entry in fitting]
    answers = classifier.check_many(matrix := as_matrix(designs, space.names, space.choices))
    outside, times = answers.codes == OUT_OF_DOMAIN, [entry.time for entry in fitting]
    lacking = {
        name: [designs[row][name] for row in np.flatnonzero(matrix[:, k] < 0)]
        for name, k in zip(space.choices, space.columns(list(space.choices)), strict=True)
    }
    return Drift(
        info.name,
        info.version,
        record.totals().get(info.name, 0),
        len(designs),
        unfit,
        datetime.fromtimestamp(int(min(times)), UTC),
        datetime.fromtimestamp(int(max(times)), UTC),
        float(outside.mean()),
        float((~outside & (np.abs(answers.probabilities - 0.5) < 0.5 - DOUBT)).mean()),
        _shares(answers.governing[outside].tolist(), len(designs)),
        sorted(_widenings(space, matrix), key=lambda widening: -widening.share),
        {name: _shares(names, len(designs), _MOST_NAMES) for name, names in lacking.items() if names},
    )


def _shares(values: list[Any], total: int, most: int | None = None) -> dict[str, float]:
    return {value: count / total for value, count in Counter(values).most_common(most)}


def _widenings(space: DesignSpace, designs: Floats) -> Iterator[Widening]:
    lower, upper = space.tolerant_bounds()
    for k in (k for k in range(len(space)) if k not in space.unordered):
        for side, sign, limit, bound in (("min", -1, lower[k], space.lower[k]), ("max", 1, upper[k], space.upper[k])):
            if len(beyond := sign * designs[sign * designs[:, k] > sign * limit, k]):
                suggested = sign * float(np.quantile(beyond, COVERED, method="lower"))
                yield Widening(space.names[k], side, float(bound), suggested, len(beyond) / len(designs))


class DriftMetrics(Collector):
    """Each champion's drift, worked out when the metrics are read and something has changed."""

    def __init__(self, catalog: Catalog, record: Record) -> None:
        self._catalog, self._record = catalog, record
        self._known: dict[str, tuple[tuple[int, int], Drift]] = {}

    def describe(self) -> list[Metric]:
        """Without this, registering would collect."""
        return []

    def collect(self) -> Iterator[Metric]:
        def gauge(name: str, text: str, *labels: str) -> GaugeMetricFamily:
            return GaugeMetricFamily(f"crashworthy_drift_{name}", text, labels=["model", *labels])

        sampled = gauge("sampled", "Recorded designs from which the shares are taken.")
        doubt = gauge("in_doubt_ratio", "Share of them that the champion is in doubt about.")
        outside = gauge("out_of_domain_ratio", "Share of them that is out of its domain.", "cause")
        beyond = gauge("beyond_bound_ratio", "Share of them that lies beyond a bound.", "parameter", "side")
        suggested = gauge("suggested_bound", "The bound that would take in most of those.", "parameter", "side")
        for found in self._drifts():
            sampled.add_metric([found.model], found.sampled)
            doubt.add_metric([found.model], found.in_doubt)
            for cause, share in found.causes.items():
                outside.add_metric([found.model, cause], share)
            for widening in found.widen:
                beyond.add_metric([found.model, widening.parameter, widening.side], widening.share)
                suggested.add_metric([found.model, widening.parameter, widening.side], widening.suggested)
        yield from (sampled, doubt, outside, beyond, suggested)

    def _drifts(self) -> Iterator[Drift]:
        for name, aliases in self._catalog.served.items():
            try:
                state = self._record.totals().get(name, 0), aliases.get(CHAMPION, -1)
                if name not in self._known or self._known[name][0] != state:
                    self._known[name] = state, drift(self._catalog.get(name), self._record)
                yield self._known[name][1]
            except CrashworthyError as error:
                log.debug("no drift to report", extra={"model": name, "cause": str(error)})
