"""The parts that go into a model's file beside its graph: the responses' distributions, and the curves."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from scipy.special import stdtrit

from crashworthy.classifier.curve_kriging import inputs_of
from crashworthy.classifier.curves import RESULTS, CaseRuns, CurveModel, CurvesPart
from crashworthy.classifier.responses import ResponseDistribution, ResponsesPart
from crashworthy.criteria import DEFORMATION
from crashworthy.runs import Run
from crashworthy.study import Study
from crashworthy.study.load_cases import qualified
from crashworthy_training.curves.fitting import COVERAGE, STATIONS, fit_curve
from crashworthy_training.curves.sources import Source, sources_of
from crashworthy_training.feasibility import FeasibilityModel
from crashworthy_training.joint_model import JointModel
from crashworthy_training.surrogates.kriging import thinned
from crashworthy_training.surrogates.warped import FEWEST_RUNS
from crashworthy_training.threads import one_thread

_STRETCHES = 48
_NEAR, _FAR_WIDENING = 0.05, 2.0
"""A run is near a limit within about this share of the responses' span. With none near, deviations grow by this factor.

Empirical: chosen on six of the tuning problems, and checked on the held-out ones by benchmarks/other_limits.py.
"""
_NORMAL_FREEDOM = 1e6
_CURVE_RUNS, _CURVE_VALUES = (50, 500), 500_000
"""The bounds on the runs that a curve keeps, and the values of all curves together, which are 5 MB of a file."""
_LISTED_VALUES = 200_000  # of the designs and responses of all runs that can be listed, which are 2 MB
_TYPICAL_DESIGNS = 1000


def responses_part(model: JointModel) -> ResponsesPart:
    return ResponsesPart(
        tuple(_distribution(case, k) for case in model.cases.values() for k in range(len(case.criteria)))
    )


def _distribution(model: FeasibilityModel, k: int) -> ResponseDistribution:
    warp, posterior, data = model.responses_.warps[k], model.responses_.posteriors[k], model.data_
    runs = warp(data.responses[data.known(k), k])
    spanned = np.append(runs, warp(model.criteria[k].limits))
    span = float(np.ptp(spanned)) or 1.0
    knots = spanned.min() + span * np.linspace(0, 1, _STRETCHES + 1)
    middles = (knots[1:] + knots[:-1]) / 2
    near = np.exp(-0.5 * ((middles[:, None] - runs) / (_NEAR * span)) ** 2).sum(axis=1)
    freedom = min(posterior.freedom, _NORMAL_FREEDOM)
    return ResponseDistribution(
        warp,
        freedom,
        float(stdtrit(freedom, (1 + COVERAGE) / 2)),
        5 * float(np.sqrt(posterior.floor)) if posterior.variance <= posterior.floor else 0.0,
        float(np.nan_to_num(np.abs(data.responses[~data.failed, k])).mean()),
        knots,
        1 + (_FAR_WIDENING - 1) / (1 + near),
        _FAR_WIDENING,
    )


@one_thread()
def curves_part(study: Study, model: FeasibilityModel | JointModel, runs: Mapping[str, Sequence[Run]]) -> CurvesPart:
    """`runs` has those of each load case, in the order of its model's data."""
    if study.training.real_runs == "left_out":
        return CurvesPart(())
    cases = JointModel.of(model).cases
    sources = {
        name: sources_of(study.cases[name], [run.outcome for run in compress(runs[name], ~case.data_.failed)])
        for name, case in cases.items()
    }
    most = int(np.clip(_CURVE_VALUES // STATIONS // max(sum(map(len, sources.values())), 1), *_CURVE_RUNS))
    listed_values = _LISTED_VALUES // len(cases) if study.training.real_runs == "listed" else 0
    parts = []
    for name, case in cases.items():
        curves = (_curve(name, study.cases[name], source, case, runs[name], most) for source in sources[name])
        parts.append(_case_runs(name, case, runs[name], listed_values, tuple(filter(None, curves))))
    return CurvesPart(tuple(parts))


def _case_runs(
    case: str, model: FeasibilityModel, runs: Sequence[Run], most_values: int, curves: tuple[CurveModel, ...]
) -> CaseRuns:
    data = model.data_
    listed = thinned(len(data), most_values // (len(model.space) + len(model.criteria)))
    results = np.where(data.failed, RESULTS.index("failed"), data.feasible).astype(np.int64)
    return CaseRuns(
        case,
        model.space.names,
        tuple(qualified(case, criterion.name) for criterion in model.criteria),
        np.array([runs[k].id for k in listed], dtype=np.int64),
        data.designs[listed],
        data.responses[listed],
        results[listed],
        curves,
    )


def _curve(
    case: str, study: Study, source: Source, model: FeasibilityModel, runs: Sequence[Run], most: int
) -> CurveModel | None:
    """None if too few runs have the curve."""
    good = np.flatnonzero(~model.data_.failed)
    traces = {int(k): trace for k in good[thinned(len(good), most)] if (trace := source.trace(runs[k].outcome))}
    if len(traces) < FEWEST_RUNS:
        return None
    typical = model.typical_designs(_TYPICAL_DESIGNS, np.random.default_rng(0))
    inputs, typical = (inputs_of(model.space, designs) for designs in (model.data_.designs[list(traces)], typical))
    first = runs[next(iter(traces))].outcome
    return CurveModel(
        qualified(case, source.name),
        source.x_name(first),
        source.x_unit(study, first),
        _unit(study, source),
        tuple(qualified(case, name) for name in source.requirements),
        tuple(replace(measure, requirement=qualified(case, measure.requirement)) for measure in source.measures),
        qualified(case, DEFORMATION) if source.name == "force" and study.requirements.corridor else "",
        fit_curve(inputs, list(traces.values()), typical),
    )


def _unit(study: Study, source: Source) -> str:
    """As far as the study says. HIC is of an acceleration in g."""
    if (corridor := study.requirements.corridor) and source.name == "force":
        return corridor.force_unit
    units = [study.requirements.limits[m.requirement].unit for m in source.measures if m.bounds_the_curve]
    units += ["g" for measure in source.measures if measure.take.startswith("hic") and measure.factor == 1]
    return next(filter(None, units), "")
