"""The gate, when a version's own estimate of its error has no grounds."""

import pytest

import crashworthy
from crashworthy.criteria import Criterion
from crashworthy.model.info import ModelInfo, ParameterRange
from crashworthy.study.promotion import Promotion
from crashworthy_registry import Registry
from crashworthy_registry.policy import Evidence, objections
from support.studies import LIMIT, SQUARE

FOCUS = {"focus_estimated_error": 0.05, "focus_champion_version": 1, "focus_champion_error": 0.01}


def evidence(version, runs, metrics=None, **beside_candidate):
    card = ModelInfo("part", (ParameterRange("a", 0, 1),), (Criterion("y", max=1),), runs=runs, version=version)
    metrics = {"estimated_error": 0.01, "feasible_runs": 3, "infeasible_runs": 3} | (metrics or {})
    return Evidence(card, metrics, **beside_candidate)


def refusal(candidate, champion):
    return "; ".join(objections(Promotion(), candidate, champion))


@pytest.mark.parametrize("has_other_solver", [False, True])
def test_a_model_of_few_runs_is_not_believed_against_the_champion(has_other_solver):
    champion = evidence(1, 90, moved=0.12, has_other_solver=has_other_solver)
    assert "it has 8 runs against the champion's 90" in refusal(evidence(2, 8), champion)
    assert not refusal(evidence(2, 8, {"audit_error": 0.0}), champion)
    assert not refusal(evidence(2, 8), evidence(1, 90, moved=0.015, has_other_solver=has_other_solver))


def test_an_audit_that_bears_out_the_champion_does_not_help():
    assert refusal(evidence(2, 8, {"audit_error": 0.11}), evidence(1, 90, moved=0.12))
    poor = evidence(2, 8, {"estimated_error": 0.03, "audit_error": 0.14})
    assert refusal(poor, evidence(1, 90, moved=0.2, has_other_solver=True))


@pytest.mark.parametrize(
    ("runs", "belief", "is_promoted"), [(30, 0.0, True), (6, 0.99, True), (29, 0.0, False), (6, 0.1, False)]
)
def test_a_changed_solver_is_known_from_enough_runs_or_a_prior(runs, belief, is_promoted):
    candidate = evidence(2, runs, {"estimated_error": 0.03, "prior_least_belief": belief})
    assert (not refusal(candidate, evidence(1, 90, moved=0.14, has_other_solver=True))) == is_promoted


def test_a_model_of_the_earlier_solver_does_not_come_back_on_its_old_figures():
    old = evidence(1, 90, {"estimated_error": 0.002, "audit_error": 0.0})
    assert "an earlier solver" in refusal(old, evidence(2, 30, moved=0.14, has_other_solver=True))
    assert not refusal(old, evidence(2, 30, moved=0.01, has_other_solver=True))


def test_the_focus_still_counts_after_the_champion_has_changed():
    candidate = evidence(2, 30, FOCUS)
    assert "worse than the champion where people ask" in refusal(candidate, evidence(1, 60))
    assert "not been compared with this champion" in refusal(candidate, evidence(3, 60))
    certified = evidence(3, 30, FOCUS)
    assert not refusal(certified, candidate)


@pytest.mark.parametrize("champion", [None, evidence(1, 30)])
def test_verdicts_on_untested_new_ground_are_refused_until_a_good_audit(champion):
    beyond = {"extrapolated_share": 0.4}
    assert "40% of the designs" in refusal(evidence(2, 30, beyond), champion)
    # 4 false answers of 59, none of 3, and 1 of 59
    for rate, bound, is_refused in ((0.068, 0.148, True), (0.0, 0.632, True), (0.017, 0.078, False)):
        audit = {"audit_false_crashworthy_rate": rate, "audit_false_crashworthy_bound": bound}
        assert bool(refusal(evidence(2, 30, beyond | audit), champion)) == is_refused


def test_a_champion_s_estimate_does_not_count_where_it_has_no_runs():
    candidate = evidence(2, 60, {"estimated_error": 0.05})
    assert "worse than the champion" in refusal(candidate, evidence(1, 30))
    assert "worse than the champion" in refusal(candidate, evidence(1, 30, lacks=0.01))
    assert not refusal(candidate, evidence(1, 30, lacks=0.5))
    assert not refusal(candidate, evidence(1, 30, {"extrapolated_share": 0.4}))


def test_a_widened_range_is_promoted_only_once_it_has_runs(home):
    def train(widest, budget, name="part"):
        parameters = SQUARE | {"a": {"min": 0, "max": widest}}
        study = crashworthy.Study(name=name, parameters=parameters, solver=folding, requirements=LIMIT)
        return crashworthy.train(study, budget, on_warning=lambda _: None)

    crashworthy.promote(train(0.6, 20))
    for untested in (train(3, 20), train(3, 20, "renamed")):
        assert untested.new_runs == 0
        with pytest.raises(crashworthy.RefusedError, match="lie where it has too few runs"):
            crashworthy.promote(untested)
    tested = train(3, 42)
    assert tested.metrics["estimated_error"] > 2 * Registry().fetch("part").card.metrics["estimated_error"]
    assert crashworthy.promote(tested).version == tested.version


@pytest.mark.slow
def test_a_dropped_rule_is_remembered_over_several_versions(home):
    def train(budget, *rules):
        study = crashworthy.Study(name="part", parameters=SQUARE, rules=rules, solver=folding, requirements=LIMIT)
        return crashworthy.train(study, budget, on_warning=lambda _: None)

    def warns(result):
        return any("that part/1 was not trained on" in warning for warning in result.warnings)

    train(12, "a + b <= 1.6")
    assert warns(train(12))
    tested = train(16)
    assert not warns(tested)
    assert not Registry().fetch(f"part/{tested.version}").check({"a": 0.97, "b": 0.97}).crashworthy


def folding(a, b):
    return {"y": falling(a, b)["y"] + (a + b > 1.6)}


def falling(a, b):
    return {"y": 1 - a + 0.2 * b}
