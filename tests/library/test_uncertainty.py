"""OpenTURNS is the reference."""

import numpy as np
import openturns as ot
import pytest
from scipy.special import ndtr

from crashworthy import InputError
from crashworthy.criteria import Criterion
from crashworthy.uncertainty.candidates import candidate_values
from crashworthy.uncertainty.confidence import assess
from crashworthy.uncertainty.distributions import Distribution
from crashworthy.uncertainty.inputs import RandomInputs, normal_hypercube
from crashworthy.uncertainty.marginals import marginal
from support.marks import slow

Z = np.array([-4.0, -1.3, 0.2, 2.0, 4.5])
CUT, FRECHET = ot.TruncatedNormal(2, 3, 0, 5), ot.Frechet(2, 5)


def law(kind, **keys):
    return marginal(Distribution(type=kind, **keys))


def moments(peer):
    return {"mean": peer.getMean()[0], "std": peer.getStandardDeviation()[0]}


@pytest.mark.parametrize(
    ("kind", "keys", "peer"),
    [
        ("normal", {"mean": -5, "cov": 0.2}, ot.Normal(-5, 1)),
        ("lognormal", {"mean": 22, "std": 4.4}, ot.LogNormalMuSigma(22, 4.4).getDistribution()),
        ("uniform", {"lower": 1, "upper": 4}, ot.Uniform(1, 4)),
        ("uniform", {"mean": 2, "half_width": 0.25}, ot.Uniform(1.75, 2.25)),
        ("multi-uniform", {"edges": [0, 1, 5], "probabilities": [0.6, 0.4]}, ot.Histogram([0, 1, 5], [0.6, 0.4])),
        ("triangular", {"lower": 0, "mode": 1, "upper": 4}, ot.Triangular(0, 1, 4)),
        ("triangular", moments(ot.Triangular(0, 2, 4)), ot.Triangular(0, 2, 4)),
        ("Truncated Normal", moments(CUT) | {"lower": 0, "upper": 5}, CUT),
        ("loguniform", {"lower": 1, "upper": 100}, ot.LogUniform(0, np.log(100))),
        ("exponential", {"mean": 4}, ot.Exponential(0.25)),
        ("exponential", {"mean": 4, "std": 1}, ot.Exponential(1, 3)),
        ("weibull", {"mean": 10, "cov": 0.3}, ot.WeibullMinMuSigma(10, 3).getDistribution()),
        ("gumbel", {"mean": 10, "std": 3}, ot.GumbelMuSigma(10, 3).getDistribution()),
        ("fréchet", moments(FRECHET), FRECHET),
        ("beta", {"mean": 3, "std": 0.5, "lower": 2, "upper": 6}, ot.BetaMuSigma(3, 0.5, 2, 6).getDistribution()),
        ("generalised lambda", {"lambdas": [1, 2, 0, 0]}, ot.Logistic(1, 0.5)),
        ("lambda", {"lambdas": [0, 1, 1, 1]}, ot.Uniform(-1, 1)),
        ("bernoulli", {"p": 0.3}, ot.Bernoulli(0.3)),
        (
            "discrete",
            {"values": [2.5, 0.5, 1], "probabilities": [0.2, 0.3, 0.5]},
            ot.UserDefined([[2.5], [0.5], [1]], [0.2, 0.3, 0.5]),
        ),
    ],
)
def test_quantiles_and_means(kind, keys, peer):
    own = law(kind, **keys)
    assert own.from_normal(Z) == pytest.approx([peer.computeQuantile(p)[0] for p in ndtr(Z)], rel=1e-5, abs=1e-7)
    assert own.law.mean() == pytest.approx(peer.getMean()[0], abs=1e-6)


@pytest.mark.parametrize(
    "keys", [{"kind": "normal", "cov": 0.1}, {"kind": "gumbel", "std": 1}, {"kind": "lognormal", "std": 1}]
)
def test_scatter_moves_with_a_designs_value(keys):
    moved = law(mean=5, **keys).about(np.array([3.0, 8.0]), Z)
    assert moved == pytest.approx(np.array([law(mean=mean, **keys).from_normal(Z) for mean in (3, 8)]))


def test_nataf_reaches_the_stated_correlation():
    inputs = RandomInputs(
        {"a": law("lognormal", mean=1, std=0.6), "c": 7.0, "b": law("gumbel", mean=0, std=1)}, [("a", "b", -0.6)]
    )
    peers = [ot.LogNormalMuSigma(1, 0.6).getDistribution(), ot.GumbelMuSigma(0, 1).getDistribution()]
    joint = ot.JointDistribution(peers, ot.NormalCopula(ot.CorrelationMatrix(inputs.correlation)))
    assert joint.getPearsonCorrelation()[0, 1] == pytest.approx(-0.6, abs=2e-3)
    values = inputs.from_normal(np.random.default_rng(0).standard_normal((200_000, 2)))
    assert np.corrcoef(values[:, 0], values[:, 2])[0, 1] == pytest.approx(-0.6, abs=0.01)
    assert (values[:, 1] == 7).all()


def test_correlations_that_cannot_be_are_refused():
    # Two lognormal variables with a CoV of 1 cannot be correlated below -1 / 2.
    skewed, normal = law("lognormal", mean=1, cov=1), law("normal", mean=0, std=1)
    with pytest.raises(InputError, match=r"a and b: -0.7 cannot be reached; their distributions allow -0.500 to 1.000"):
        RandomInputs({"a": skewed, "b": skewed}, [("a", "b", -0.7)])
    with pytest.raises(InputError, match="among a, b, c contradict"):
        RandomInputs(dict.fromkeys("abc", normal), [("a", "b", 0.9), ("b", "c", 0.9), ("a", "c", -0.9)])


def test_a_hypercube_fills_every_stratum_and_has_no_chance_correlation():
    points = normal_hypercube(60, 8, np.random.default_rng(0))
    assert (np.sort((60 * ndtr(points)).astype(int), axis=0) == np.arange(60)[:, None]).all()
    assert np.abs(np.corrcoef(points.T) - np.eye(8)).max() < 0.06


def test_candidate_inputs_predict_like_students_t():
    rng, tests = np.random.default_rng(0), np.array([-1.2, -0.7, -0.3, 0, 0.1, 0.3, 0.6, 1.2])
    values = candidate_values(tests, rng.standard_normal((4000, 50)), rng)
    assert values.std() == pytest.approx(tests.std(ddof=1) * np.sqrt((1 + 1 / 8) * 7 / 5), rel=0.05)


@pytest.mark.parametrize("truth", [0.65, 0.95])
@pytest.mark.parametrize("simulated_std", [0.5, *slow(1.5)])
def test_the_promised_confidence_is_kept_though_the_simulation_is_off(truth, simulated_std):
    rng, limit = np.random.default_rng(1), Criterion("y", max=ot.Normal().computeQuantile(truth)[0])
    values = np.array(
        [assess(limit, rng.standard_normal(5), np.array([simulated_std]), rng).at(0.9) for _ in range(120)]
    )
    assert (values <= truth).mean() >= 0.87
    assert np.median(values) > 0.5 * truth


def test_equal_tests_do_not_make_it_certain():
    found = assess(Criterion("y", max=2), np.ones(5), np.array([1.0]), np.random.default_rng(0))
    assert 0.4 < found.at(0.9) < 0.95
