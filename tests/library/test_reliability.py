import numpy as np
import openturns as ot
import pytest

from crashworthy.reliability import Goal, LimitState, automatic, form
from crashworthy.reliability.choice import METHODS, agree
from crashworthy.reliability.limit_state import BudgetError, Estimate
from crashworthy.uncertainty.distributions import Distribution
from crashworthy.uncertainty.inputs import RandomInputs
from crashworthy.uncertainty.marginals import marginal
from crashworthy_training.scatter.reliability import by_surrogate
from reliability_problems import TRUTH, limit_state, parts

SAMPLERS = ["monte-carlo", "importance", "adaptive", "directional", "subset"]


def rng():
    return np.random.default_rng(1)


def plane(margin):
    return LimitState(margin, parts("RP75")[2])


def test_form_finds_both_of_the_beams_design_points():
    deflection, stress = form(limit_state("beam")).design_points
    assert (deflection.beta, stress.beta) == pytest.approx((4.66706, 5.94933), abs=1e-4)
    assert (deflection.pf, stress.pf) == pytest.approx((1.5277e-6, 1.3462e-9), rel=1e-4)
    assert [deflection.importance[name] for name in ("E", "load", "height")] == pytest.approx(
        [0.577, 0.332, 0.054], abs=1e-3
    )


def test_form_counts_the_overlap_of_two_planes_once():
    assert form(limit_state("two-planes")).pf == pytest.approx(2.4617e-3, rel=5e-4)


def test_form_agrees_with_openturns_on_correlated_inputs():
    specs = {"r": Distribution(type="weibull", mean=10, std=1), "s": Distribution(type="gumbel", mean=4, std=1)}
    inputs = RandomInputs({name: marginal(spec) for name, spec in specs.items()}, [("r", "s", 0.4)])
    laws = [ot.WeibullMinMuSigma(10, 1).getDistribution(), ot.GumbelMuSigma(4, 1).getDistribution()]
    joint = ot.JointDistribution(laws, ot.NormalCopula(ot.CorrelationMatrix(inputs.correlation)))
    event = ot.ThresholdEvent(
        ot.CompositeRandomVector(ot.SymbolicFunction(["r", "s"], ["r - s"]), ot.RandomVector(joint)), ot.Less(), 0
    )
    solver = ot.Cobyla()
    solver.setStartingPoint(joint.getMean())
    peer = ot.FORM(solver, event)
    peer.run()
    point = form(LimitState(lambda x: x[:, 0] - x[:, 1], inputs)).design_points[0]
    assert point.beta == pytest.approx(peer.getResult().getHasoferReliabilityIndex(), abs=1e-3)
    assert list(point.values.values()) == pytest.approx(list(peer.getResult().getPhysicalSpaceDesignPoint()), abs=0.01)


@pytest.mark.parametrize(
    ("name", "method"), [*((name, "auto") for name in TRUTH), *(("four-branch", method) for method in SAMPLERS)]
)
def test_an_estimate_is_within_three_of_its_own_errors(name, method):
    found = METHODS[method](limit_state(name), rng(), Goal())
    assert found.cov <= 0.05
    assert abs(found.pf - TRUTH[name]) <= 3 * found.cov * found.pf


@pytest.mark.parametrize("method", ["auto", "monte-carlo", "adaptive", "directional", "subset"])
def test_no_failure_gives_a_bound_and_certain_failure_gives_one(method):
    safe = METHODS[method](plane(lambda x: np.ones(len(x))), rng(), Goal(max_runs=100_000))
    assert safe.is_bound
    assert 0 < safe.pf < 0.02
    assert METHODS[method](plane(lambda x: -np.ones(len(x))), rng(), Goal()).pf == 1


def test_failed_runs_are_counted_and_never_safe():
    found = automatic(plane(lambda x: np.where(x[:, 0] > 2, np.nan, 9 - x[:, 1])), rng())
    assert found.low < 0.02275 < found.high
    assert found.failed_runs > 400


def test_disagreement_is_noticed():
    def estimate(pf):
        return Estimate("", pf, 0.05, 0.9 * pf, 1.1 * pf, 1)

    assert agree(estimate(1e-4), estimate(1.2e-4))
    assert not agree(estimate(1e-4), estimate(2e-4))
    assert agree(estimate(1e-7), Estimate("", 1e-5, None, 0, 1e-5, 1, is_bound=True))
    assert not agree(estimate(1e-3), Estimate("", 1e-5, None, 0, 1e-5, 1, is_bound=True))


@pytest.mark.parametrize(("name", "budget", "within"), [("beam", 150, 0.1), ("four-branch", 100, 0.05)])
@pytest.mark.slow
def test_an_expensive_solver_needs_few_runs(name, budget, within):
    found = by_surrogate(*parts(name), rng(), budget=budget)
    assert found.pf == pytest.approx(TRUTH[name], rel=within)
    assert found.runs <= budget


TOO_SMALL = {50: {"form", "importance", "adaptive", "directional", "subset"}, 3000: {"adaptive", "subset"}}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("budget", [50, 3000, 30_000])
def test_no_method_passes_its_budget(method, budget):
    g = limit_state("four-branch")
    g.budget = budget
    if method in TOO_SMALL.get(budget, ()):
        with pytest.raises(BudgetError, match=f"a budget of {budget:,} runs is too small"):
            METHODS[method](g, rng(), Goal(0.001, budget))
    else:
        found = METHODS[method](g, rng(), Goal(0.001, budget))
        assert found.runs == g.runs
        assert method == "form" or found.low <= TRUTH["four-branch"] <= found.high  # FORM gives no interval
    assert g.runs <= budget
