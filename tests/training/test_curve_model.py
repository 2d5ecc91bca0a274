"""The numerics of predicted curves, against scikit-learn, closed forms and real crushes."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import approx_fprime
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, Matern, WhiteKernel

from crashworthy import Study
from crashworthy.classifier.curve_kriging import Component, Covariance, inputs_of
from crashworthy.classifier.curve_measures import Measure
from crashworthy.runs import Outcome
from crashworthy_training.curves.fitting import Trace, _covariance, _misfit, fit_curve
from crashworthy_training.curves.sources import Source, sources_of
from support.learning import box
from support.outside import shared


def stopping_runs():
    """Twelve runs of two inputs at five stations, of which ever fewer are reached."""
    rng = np.random.default_rng(0)
    inputs, reached = rng.uniform(-1, 1, (12, 2)), np.arange(12)[:, None] < [12, 12, 9, 6, 5]
    return inputs, np.where(reached, rng.normal(size=(12, 5)), np.nan).astype(np.float32), reached


def test_each_station_is_kriged_from_just_the_runs_that_reach_it():
    (inputs, values, reached), point = stopping_runs(), np.array([0.3, -0.2])
    covariance = Covariance(np.array([2.0, 0.5]), np.ones(2), 0.01)
    means, variances = Component(inputs, values, covariance, np.ones(5)).moments(point)
    kernel = DotProduct(10.0) + Matern([0.5, 2.0], nu=2.5) + WhiteKernel(0.01)
    for station, rows in enumerate(reached.T):
        own = values[rows, station].astype(float)
        peer = GaussianProcessRegressor(kernel, optimizer=None).fit(inputs[rows], own)
        (mean,), (deviation,) = peer.predict(point[None], return_std=True)
        assert (means[station], variances[station]) == pytest.approx((mean, deviation**2), abs=1e-6)


def test_the_likelihoods_gradient_is_its_slope():
    (inputs, values, reached), logs = stopping_runs(), np.array([0.2, -0.4, -1.0, 0.3, -2.0])
    differences = np.nan_to_num(values - values[0]).astype(float)
    slopes = approx_fprime(logs, lambda at: _misfit(_covariance(at), inputs, differences, reached)[0], 1e-6)
    assert _misfit(_covariance(logs), inputs, differences, reached)[1] == pytest.approx(slopes, abs=1e-3)


def test_short_runs_count_and_do_not_pull_the_curve_down_after_their_end():
    """Only runs that stop early have a large `a`, so without them the start of such a curve could not be known."""
    a = np.linspace(-1, 1, 16)

    def force(a, x):
        return (3 + np.sin(3 * a)) * (1 + x / 20)

    paths = [np.linspace(0, 10 if value < 0 else 3, 50) for value in a]
    model = fit_curve(a[:, None], [Trace(x, force(value, x)) for value, x in zip(a, paths, strict=True)], a[:, None])
    for at, x in ((0.8, paths[-1]), (-0.4, paths[0])):
        assert model.band(np.array([at]), x)[0] == pytest.approx(force(at, x), rel=0.01)
    assert [model.end(np.array([at])) for at in (-0.7, 0.7)] == pytest.approx([10, 3], rel=0.1)


def test_a_force_that_falls_as_each_run_stops_is_not_taken_for_the_designs_effect():
    a, progress = np.linspace(-1, 1, 20), np.linspace(0, 1, 200)
    fall = np.interp(progress, [0.9, 1], [1, 0.8])
    model = fit_curve(a[:, None], [Trace((6 + 4 * value) * progress, (10 + value) * fall) for value in a], a[:, None])
    y = model.band(np.array([0.1]), 6.4 * progress)[0]
    assert y[progress < 0.95] == pytest.approx(10.1 * fall[progress < 0.95], rel=0.01)
    assert y[-1] == pytest.approx(10.1 * 0.8, rel=0.06)  # few stations lie so near an end, and the prior still shows


def test_the_band_holds_with_few_runs_for_each_of_many_parameters():
    time, weights, held = np.linspace(0, 1, 100), np.array([0.8 ** np.arange(12), 0.6 ** np.arange(12)[::-1]]) / 2, []

    def trace(design):
        level, pace = weights @ design
        return Trace(time, np.exp(0.4 * level) * (3 + np.sin((8 + 1.5 * pace) * time)))

    for runs, fresh in np.random.default_rng(0).uniform(-1, 1, (6, 2, 20, 12)):
        model = fit_curve(runs, [trace(design) for design in runs], fresh)
        for design in fresh:
            _, low, high = model.band(design, time)
            held.append((low <= trace(design).y) & (trace(design).y <= high))
    assert np.mean(held) == pytest.approx(0.9, abs=0.1)  # single trainings of 20 runs scatter by about so much


def test_a_pulse_that_dies_down_at_different_times_gets_no_peak_that_no_run_has():
    time = np.linspace(0, 0.12, 300)

    def pulse(design):
        pace = 50 * np.exp(0.5 * design[0] - 0.3 * design[1])
        return Trace(
            time, -np.exp(-0.2 * (1 + design[2]) * pace * time) * pace * np.sin(np.minimum(pace * time, np.pi))
        )

    runs, fresh = np.random.default_rng(2).uniform(-1, 1, (2, 25, 3))
    model = fit_curve(runs, [pulse(design) for design in runs], fresh)
    assert max(model.band(design, time)[0].min() / pulse(design).y.min() for design in fresh) < 1.5


def test_a_median_is_trimmed_to_what_is_predicted_of_its_peak():
    y = np.array([-9.0, 0, 9])
    trimmed = {take: Measure("y", take).trimmed(y, (-5, 6)).tolist() for take in ("max", "min", "absmax", "final")}
    assert trimmed == {"max": [-9, 0, 6], "min": [-5, 0, 9], "absmax": [-6, 0, 6], "final": [-9, 0, 9]}


@pytest.mark.parametrize("level", [0.0, -5.0])
def test_runs_that_are_all_alike_give_that_curve(level):
    inputs, trace = np.linspace(-1, 1, 5)[:, None], Trace(np.arange(3.0), np.full(3, level))
    assert np.array(fit_curve(inputs, [trace] * 5, inputs).band(np.array([0.2]), trace.x)) == pytest.approx(level)


def test_real_crushes_that_were_not_seen_are_met_and_held():
    folder = shared("tables/abaqus_extrusion")
    designs = pd.read_csv(folder / "training_data_crushing.csv").to_numpy()[:, 2:]
    inputs = inputs_of(box(*zip(designs.min(axis=0), designs.max(axis=0), strict=True)), designs)
    files = [pd.read_csv(folder / f"curves/CRUSHING_{k + 1}_data.csv").to_numpy() for k in range(100)]
    traces = [Source("force", 0.0).trace(Outcome(curves={"deformation": f[:, 1], "force": f[:, 2]})) for f in files]
    misses, held = [], []
    for known in np.arange(100) % 5 != np.arange(5)[:, None]:
        model = fit_curve(inputs[known], [traces[k] for k in np.flatnonzero(known)], inputs[known])
        for k in np.flatnonzero(~known):
            _, x, true = files[k].T
            y, low, high = model.band(inputs[k], x)
            misses.append(np.sqrt(np.mean((y - true) ** 2)) / true.mean())
            held.append(np.mean((low <= true) & (true <= high)))
    assert np.median(misses) <= 0.023
    assert 0.85 <= np.mean(held) <= 0.95


def test_a_crush_starts_at_contact_and_leaves_out_the_rebound():
    curves = {"deformation": np.array([0.0, 4, 6, 5.5, 9, 7]), "force": np.array([0.0, 0, 20, 3, 30, 0])}
    x, y = Source("force", 5.0).trace(Outcome(curves=curves))
    assert (x.tolist(), y.tolist()) == ([0, 1, 4], [10, 20, 30])


@pytest.mark.parametrize(
    ("measure", "interval", "edges"),
    [
        (Measure("r", "mean", start=0.0, end=0.05), (12, 15), (9, 15)),
        (Measure("r", "max"), (9.5, 10.5), (9, 11)),
        (Measure("r", "min", factor=-2.0), (-14, 4), (-2, 11)),
        (Measure("r", "absmax"), (-3, 10), (0, 11)),
        (Measure("r", "hic15"), (0.015 * 4**2.5, 0.015 * 20**2.5), (4, 20)),  # of a constant a: 15 ms times a^2.5
    ],
)
def test_a_band_is_widened_just_until_it_has_room_for_its_response(measure, interval, edges):
    x, low, high = np.linspace(0, 0.1, 11), np.full(11, 9.0), np.full(11, 11.0)
    measure.widen(x, low, high, interval)
    assert (low[0], high[0]) == pytest.approx(edges, rel=1e-3)
    assert (low[-1], high[-1]) == pytest.approx((9, 11) if measure.end else edges, rel=1e-3)


def test_the_curves_behind_limits_are_found_by_the_outputs_or_by_their_peaks():
    outputs = {"peak": {"of": "head", "take": "max", "scale": 2}, "share": {"formula": "peak / mass"}}
    study = Study(
        name="part",
        parameters={"a": {"min": 1, "max": 2}},
        solver={"kind": "python", "function": "model.py:simulate", "outputs": outputs},
        requirements={"limits": {name: {"max": 1} for name in ("peak", "share", "dent", "mass")}},
    )
    time = np.linspace(0, 1, 21)
    outcomes = [
        Outcome(
            {"peak": 20 * a, "share": 20 / a, "dent": 3 * a, "mass": a**2},
            {"time": time, "head": 10 * a * np.sin(np.pi * time), "door": -3 * a * time, "energy": 70 * a * time},
        )
        for a in np.linspace(1, 2, 5)
    ]
    head, door = sources_of(study, outcomes)
    assert (head.name, head.requirements, door.name, door.requirements) == ("head", ["peak", "share"], "door", ["dent"])
    assert [(m.take, m.factor) for m in head.measures + door.measures] == [("max", pytest.approx(2)), ("min", -1)]
