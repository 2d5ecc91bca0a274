import json

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from sklearn.linear_model import LinearRegression

from crashworthy.study import parse_study
from crashworthy_training.optimization import Problem, optimize
from crashworthy_training.optimization.failure import Rays
from crashworthy_training.optimization.lolhr import exact_predictor
from crashworthy_training.optimization.refinement import clusters, empty_bins, refine
from crashworthy_training.optimization.search import hypervolume
from crashworthy_training.surrogates.additive import AdditiveKriging

SCATTER = {"min": 0, "max": 2, "distribution": {"type": "normal", "std": 0.1}}


def problem(parameters, limits, **optimization):
    solver = {"kind": "gateway", "name": "x"}
    study = {
        "name": "x",
        "parameters": parameters,
        "solver": solver,
        "requirements": {"limits": limits},
        "optimization": optimization,
    }
    return Problem(parse_study(json.dumps(study)))


def total(values):
    return values.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("regressor", [None, LinearRegression()])
def test_the_front_lies_where_the_failure_probability_allows(regressor):
    objectives = {"a": {}, "b": {}}
    task = problem(
        {"x": SCATTER, "y": SCATTER},
        {"s": {"min": 1}},
        objectives=objectives,
        exact={"a": "x", "b": "y"},
        max_pf=1e-3,
        budget=16,
    )
    optimum = optimize(task, total, regressor)
    edge = 1 - ndtri(1e-3) * 0.1 * np.sqrt(2)
    assert len(optimum.values) == 16
    assert optimum.front.designs.sum(axis=1).min() >= edge
    assert hypervolume(optimum.front.objectives, np.array([2, 2]), task.signs) == pytest.approx(
        4 - edge**2 / 2, rel=0.015
    )


@pytest.mark.parametrize("seed", range(5))
def test_a_single_optimum_on_the_limit_is_not_lost(seed):
    exact = {"c": "x * x + y * y + z * z"}
    task = problem(
        dict.fromkeys("xyz", SCATTER), {"s": {"min": 1}}, objectives={"c": {}}, exact=exact, max_pf=1e-3, seed=seed
    )
    (design,) = optimize(task, total, cheap=True).front.designs
    edge = 1 - ndtri(1e-3) * 0.1 * np.sqrt(3)
    assert design.sum() >= edge
    assert (design**2).sum() == pytest.approx(edge**2 / 3, rel=0.04)


def test_without_distributions_it_is_plain_constrained_optimisation():
    parameters = {"x": {"min": 0, "max": 2}, "y": {"min": 0, "max": 2, "step": 0.25}}
    task = problem(parameters, {"r": {"max": 1}}, objectives={"p": {"goal": "max"}}, budget=24)
    front = optimize(task, lambda v: np.column_stack([(v**2).sum(axis=1), v.prod(axis=1)])).front
    assert front.designs.tolist() == [[pytest.approx(np.sqrt(1 - 0.75**2), abs=2e-3), 0.75]]


def test_objectives_weigh_mean_variance_and_std():
    objectives = {
        "low": {"response": "s", "variance": 2},
        "high": {"response": "s", "goal": "max", "std": 3},
        "v": {"response": "s", "mean": 0, "variance": 1},
    }
    task = problem({"x": SCATTER}, {}, objectives=objectives)
    found = task.objectives(exact_predictor(task, total), np.array([[1.0]]), np.array([[-1.0], [1.0]]), np.zeros(1))
    assert found[0] == pytest.approx([1.02, 0.7, 0.01])


@pytest.mark.parametrize(("dimension", "target"), [(1, 1e-4), (2, 1e-6), (5, 1e-3), (9, 1e-2)])
def test_population_failure_probabilities(dimension, target):
    task = problem({f"x{k}": SCATTER for k in range(dimension)}, {"s": {"min": 0}}, objectives={"s": {}}, max_pf=target)
    betas = np.array([-1, 1, -ndtri(target)])
    designs = np.outer(betas * 0.1 / np.sqrt(dimension), np.ones(dimension))
    found = Rays.of(task, 16, np.random.default_rng(0)).probabilities(task, exact_predictor(task, total), designs, 0.0)
    assert found == pytest.approx(ndtr(-betas), rel=0.15)


def test_refinement_fills_empty_bins_in_each_cluster():
    rng = np.random.default_rng(0)
    interest = np.vstack([rng.uniform(0.05, 0.25, (300, 2)), rng.uniform(0.7, 0.95, (200, 2))])
    assert [len(group) for group in clusters(interest, 8)] == pytest.approx([300, 200], abs=30)
    new = refine(rng.random((30, 2)), interest, 7, rng)
    assert ((new < 0.3).all(axis=1).sum(), (new > 0.65).all(axis=1).sum()) == (4, 3)
    inside = np.array([[0.1, 0.9], [0.6, 0.3]])
    assert np.sort(empty_bins(inside, np.zeros(2), np.ones(2), 2, rng), axis=0).T.tolist() == [
        [0.375, 0.875],
        [0.125, 0.625],
    ]


def test_additive_kriging_follows_a_sum_of_waves_from_few_runs():
    rng = np.random.default_rng(0)
    runs, fresh = rng.random((70, 3)), rng.random((200, 3))
    mean, deviation = AdditiveKriging().fit(runs, np.sin(18 * runs).sum(axis=1)).predict(fresh, return_std=True)
    errors = np.abs(mean - np.sin(18 * fresh).sum(axis=1))
    assert np.median(errors) < 0.01
    assert (errors < 3 * deviation).mean() > 0.9
