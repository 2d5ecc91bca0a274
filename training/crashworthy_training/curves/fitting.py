"""Fit the Kriging model of a curve, whose runs may stop at different places, and calibrate its band."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky
from scipy.linalg.lapack import dtrtri
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.special import stdtrit

from crashworthy.arrays import Floats, Ints, Mask
from crashworthy.classifier.curve_kriging import PROGRESS, Component, Covariance, CurveKriging
from crashworthy.uncertainty.warps import Warp
from crashworthy_training.surrogates.kernels import correlation, slope, squared_distances
from crashworthy_training.surrogates.kriging import thinned
from crashworthy_training.surrogates.warped import FEWEST_RUNS

COVERAGE = 0.9
STATIONS = 240
_TUNING_RUNS = 100  # the covariance is searched on at most this many runs; the model then takes in all
_FOLDS = 5
_CALIBRATING_RUNS = 15  # fewer cannot show that a band narrower than Student's would do
# Neighbouring stations say much the same, so all of them weigh against the prior as this many would.
# Empirical: from 1 to 10, the miss on the extrusion changes by a hundredth of itself.
_INDEPENDENT_STATIONS = 3
_KNEE = 0.1  # the warp is like a logarithm above this share of the mean magnitude, and straight through zero
_WORST_WARP = 1.5  # times the miss without it. Empirical: on crush forces it has at most 1, and on a pulse over 2
_SLOW = 12  # stations over which the slow course is smoothed. Empirical: it lowers the miss on the extrusion by 3 %
_SMOOTHING = 1.5  # stations over which a variance is pooled
_SIZE_PRIOR = 1.5  # the deviation of the logarithm of a rate or a slope
_NOISE_PRIOR = (-5.0, 4.0)  # the mean and the deviation of the noise's logarithm
_SIZE_RANGE, _NOISE_RANGE = (-7.0, 4.0), (-14.0, 4.0)  # within which those logarithms are searched


class Trace(NamedTuple):
    """One run's curve, with x rising."""

    x: Floats
    y: Floats


class _Fit(NamedTuple):
    """A component, with the miss and the variance of each run's prediction from the others."""

    component: Component
    misses: Floats
    variances: Floats


def fit_curve(inputs: Floats, traces: Sequence[Trace], typical: Floats) -> CurveKriging:
    """The model of these runs, of which there must be FEWEST_RUNS.

    Args:
        inputs: A row of `inputs_of` for each run.
        typical: The same for designs like those that will be asked about, for which the band is calibrated.
    """
    ends = np.array([trace.x[-1] for trace in traces])
    order = np.argsort(-ends, kind="stable")
    inputs, ends = inputs[order], ends[order]
    stations = _stations(traces)
    # A run that ends within rounding of a station has reached it.
    reached = ends[:, None] >= stations - 1e-3 * np.ptp(stations)
    values = np.where(reached, [np.interp(stations, *traces[k]) for k in order], np.nan)

    some = thinned(len(values), _TUNING_RUNS)
    warp, covariance = _chosen_warp(inputs[some], values[some])
    progress = (stations - stations[0]) / (ends[:, None] - stations[0])
    ending = _ending(inputs, warp(values), progress, covariance)
    warped = warp(values) - np.interp(progress, PROGRESS, ending)
    differences = warped - warped[0]
    sums, counts = gaussian_filter1d([np.nan_to_num(differences), reached], _SLOW, mode="constant")
    slow = sums / np.where(reached, counts, np.nan)
    fits = [_cross_validated(inputs, share, some) for share in (slow, differences - slow)]

    # Active learning crowds its runs near the limits, so each stands for the designs to which it is the nearest.
    weights = 1.0 + np.bincount(squared_distances(typical, inputs).argmin(axis=1), minlength=len(inputs))
    shares = np.array([_shares(stations, traces[k].x) for k in order])
    deviations = _calibrated(fits, reached & _telling(values), weights[:, None] * shares)
    return CurveKriging(stations, ends, warp, warped[0], tuple(fit.component for fit in fits), ending, deviations)


def _stations(traces: Sequence[Trace]) -> Floats:
    """A third are spread evenly, a third are shared out among the runs however short, and a third go to the bends."""
    start, ends = min(trace.x[0] for trace in traces), np.array([trace.x[-1] for trace in traces])
    fine = np.linspace(start, ends.max(), 8 * STATIONS)
    shares = np.minimum((fine - start) / (ends[:, None] - start), 1)
    # Straight pieces miss a curve least where their number goes with the root of its curvature.
    curvature = np.abs(np.diff(np.mean([np.interp(fine, *trace) for trace in traces], axis=0), 2))
    bends = np.cumsum(np.sqrt(gaussian_filter1d(np.pad(curvature, 1), 8)))
    counted = shares[ends.argmax()] + shares.mean(axis=0) + (bends - bends[0]) / (np.ptp(bends) or 1)
    return np.interp(np.linspace(0, counted[-1], STATIONS), counted, fine)


def _shares(stations: Floats, x: Floats) -> Floats:
    """Each station's share of a run: half by its length, and half by its points, which crowd where a crush slows."""
    edges = np.concatenate([[-np.inf], (stations[1:] + stations[:-1]) / 2, [np.inf]])
    return np.diff(np.interp(edges, x, (x - x[0]) / np.ptp(x) + np.linspace(0, 1, len(x)))) / 2


def _ending(inputs: Floats, warped: Floats, progress: Floats, covariance: Covariance) -> Floats:
    """By generalised least squares. It is zero if all runs end alike, since the stations' means then hold it."""
    if not (telling := _telling(warped)).any():
        return np.zeros(len(PROGRESS))
    shapes = np.array([warped, *(np.interp(progress, PROGRESS, knot) for knot in np.eye(len(PROGRESS))[1:])])
    differences, reached = (shapes - shapes[:, :1])[:, :, telling], np.isfinite(warped[:, telling])
    z = _inverse_factor(covariance, inputs) @ np.nan_to_num(differences) * reached
    variances = (z[0] ** 2).sum(axis=0) / (reached.sum(axis=0) - 1)
    rows = (z / np.sqrt(variances)).reshape(len(z), -1)
    products = _INDEPENDENT_STATIONS / telling.sum() * rows @ rows.T
    prior = np.eye(len(z) - 1) / np.nanmean(differences[0] ** 2)
    return np.append(0.0, np.linalg.solve(products[1:, 1:] + prior, products[1:, 0]))


def _telling(values: Floats) -> Mask:
    """The stations that enough runs reach, and where they differ; before contact they are all alike."""
    spreads = np.ptp(np.nan_to_num(values - values[0]), axis=0)
    return (np.isfinite(values).sum(axis=0) >= FEWEST_RUNS) & (spreads > 1e-6 * spreads.max())


def _inverse_factor(covariance: Covariance, inputs: Floats) -> Floats:
    return dtrtri(cholesky(covariance.among(inputs), lower=True, check_finite=False), lower=True)[0]


def _covariance(logs: Floats) -> Covariance:
    rates, slopes = np.exp(logs[:-1]).reshape(2, -1)
    return Covariance(rates, slopes, float(np.exp(logs[-1])))


def _chosen_warp(inputs: Floats, values: Floats) -> tuple[Warp, Covariance]:
    """None or a logarithm: the likelier, unless it predicts each run from the others far worse.

    Where runs have died down to zero, a logarithm is very likely, and blows its misses up into peaks that no run has.
    """
    plain, bent = Warp(), Warp("asinh", _KNEE * float(np.nanmean(np.abs(values))) or 1.0)
    (plain_cost, plain_fit), (bent_cost, bent_fit) = (_tuned_under(warp, inputs, values) for warp in (plain, bent))
    if bent_cost < plain_cost and (
        _miss(bent, bent_fit, inputs, values) <= _WORST_WARP * _miss(plain, plain_fit, inputs, values)
    ):
        return bent, bent_fit
    return plain, plain_fit


def _miss(warp: Warp, covariance: Covariance, inputs: Floats, values: Floats) -> float:
    """The RMS miss of each run's prediction from the others, summed over the runs, in the curve's own unit."""
    warped = warp(values)
    predicted = warped - _fitted(inputs, warped - warped[0], covariance).misses
    with np.errstate(over="ignore"):
        misses = np.where(np.isfinite(values) & _telling(values), warp.inverse(predicted) - values, 0)
        return float(np.linalg.norm(misses, axis=1).sum())


def _tuned_under(warp: Warp, inputs: Floats, values: Floats) -> tuple[float, Covariance]:
    """As `_tuned`, with the cost of the values in their own unit, by which warps can be compared."""
    warped = warp(values[:, _telling(values)])
    cost, covariance = _tuned(inputs, warp(values))
    stretch = np.log(warp.stretch(warped[1:]))[np.isfinite(warped[1:])].sum()
    return cost + _INDEPENDENT_STATIONS / max(warped.shape[1], 1) * float(stretch), covariance


def _tuned(inputs: Floats, values: Floats) -> tuple[float, Covariance]:
    """The likeliest covariance, after its negative log posterior."""
    sizes = 2 * inputs.shape[1]
    centre = np.append(np.full(sizes, -0.5 * np.log(inputs.shape[1])), _NOISE_PRIOR[0])
    widths = np.append(np.full(sizes, _SIZE_PRIOR), _NOISE_PRIOR[1])
    values = values[:, _telling(values)]
    if not values.size:
        return 0.0, _covariance(centre)
    weight, differences, reached = _INDEPENDENT_STATIONS / values.shape[1], values - values[0], np.isfinite(values)

    def cost(logs: Floats) -> tuple[float, Floats]:
        misfit, gradient = _misfit(_covariance(logs), inputs, np.nan_to_num(differences), reached)
        scores = (logs - centre) / widths
        return weight * misfit + scores @ scores / 2, weight * gradient + scores / widths

    bounds = [*[_SIZE_RANGE] * sizes, _NOISE_RANGE]
    found = minimize(cost, centre, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxiter": 40})
    return found.fun, _covariance(found.x)


def _misfit(covariance: Covariance, inputs: Floats, differences: Floats, reached: Mask) -> tuple[float, Floats]:
    """The negative log likelihood of all later runs given the first, and its gradient by the covariance's logarithms.

    Each station has its own likeliest variance.
    """
    inverse = _inverse_factor(covariance, inputs)
    z, freedom, counts = inverse @ differences * reached, reached.sum(axis=0) - 1, reached.sum(axis=1)
    counts[0] = 0
    variances = (z**2).sum(axis=0) / freedom
    misfit = freedom @ np.log(variances) / 2 - counts @ np.log(inverse.diagonal())

    weights = inverse.T @ (z / np.sqrt(variances))
    by_entry = ((inverse.T * counts) @ inverse - weights @ weights.T) / 2
    points = inputs * covariance.rates
    squares = squared_distances(points, points)
    by_square = by_entry * slope("matern52", squares, correlation("matern52", squares))
    by_rate = 4 * (by_square.sum(axis=1) @ points**2 - (by_square @ points * points).sum(axis=0))
    by_slope = 2 * covariance.slopes**2 * (by_entry @ inputs * inputs).sum(axis=0)
    return float(misfit), np.concatenate([by_rate, by_slope, [covariance.noise * by_entry.trace()]])


def _fitted(inputs: Floats, differences: Floats, covariance: Covariance) -> _Fit:
    inverse, reached = _inverse_factor(covariance, inputs), np.isfinite(differences)
    z, runs = inverse @ np.nan_to_num(differences) * reached, reached.sum(axis=0)
    squares, freedom = gaussian_filter1d([(z**2).sum(axis=0), runs - 1.0], _SMOOTHING, mode="nearest")
    variances = squares / np.maximum(freedom, 1e-9)
    # Too few runs get to the last stations to show that the scatter falls there.
    last = int((runs >= FEWEST_RUNS).sum()) - 1
    variances[last:] = np.maximum.accumulate(variances[last:])
    # A variance that is taken from fewer runs is less sure, so each station gets the tails of its own Student's t.
    variances *= (_students(np.maximum(runs, FEWEST_RUNS - 1)) / _students(len(inputs))) ** 2
    precisions = np.where(reached, (inverse**2).T @ reached, np.nan)
    component = Component(inputs, differences.astype(np.float32), covariance, variances)
    return _Fit(component, inverse.T @ z / precisions, variances / precisions)


def _cross_validated(inputs: Floats, differences: Floats, tuning: Ints) -> _Fit:
    """The fit to all runs, with each run's miss under a covariance that was tuned without that run.

    With many parameters, a covariance bends to the runs that it is tuned on, and their misses would look small.
    """

    def tuned_on(rows: Ints) -> _Fit:
        return _fitted(inputs, differences, _tuned(inputs[rows], differences[rows])[1])

    fit = tuned_on(tuning)
    for fold in (tuning[k::_FOLDS] for k in range(min(_FOLDS, len(tuning)))):
        blind = tuned_on(np.setdiff1d(tuning, fold))
        # Empirical: the blind variance alone is too bold with 30 parameters, and the other too cautious with 8.
        fit.misses[fold], fit.variances[fold] = blind.misses[fold], np.sqrt(fit.variances * blind.variances)[fold]
    return fit


def _students(runs: ArrayLike) -> Floats:
    """The deviations to either side that hold 90 %, if the mean and the variance are taken from so many runs."""
    return stdtrit(np.subtract(runs, 1), (1 + COVERAGE) / 2)


def _calibrated(fits: Sequence[_Fit], counted: Mask, weights: Floats) -> float:
    """The deviations within which the other runs predict 90 % of a run's `counted` points."""
    students = float(_students(len(weights)))
    if not counted.any():
        return students
    misses, variances = np.sum([(fit.misses[counted], fit.variances[counted]) for fit in fits], axis=0)
    scores = np.abs(misses) / np.sqrt(variances)
    order = np.argsort(scores)
    shares = np.cumsum(weights[counted][order])
    measured = float(scores[order][np.searchsorted(shares, COVERAGE * shares[-1])])
    return measured if len(weights) >= _CALIBRATING_RUNS else max(measured, students)
