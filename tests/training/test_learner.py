import numpy as np
import pytest

from crashworthy.criteria import Criterion
from crashworthy.model.answers import OUT_OF_DOMAIN, Verdict
from crashworthy.study import Training
from crashworthy_training.learning import Learner
from support.learning import AT_MOST_ZERO, box, error_of, exported, learn
from support.marks import slow

SQUARE = box((0, 1), (0, 1))


def wavy(x):
    return x[:, 1] - 0.4 - 0.2 * np.sin(9 * x[:, 0]) * np.exp(x[:, 1] - 0.5)


def all_distinct(learner):
    return len(np.unique(learner.data.designs, axis=0)) == len(learner.data)


@pytest.mark.parametrize(
    ("settings", "target"), [({}, 0.004), ({"method": "paper"}, 0.01), ({"surrogate": "svr"}, 0.02)]
)
def test_learning_meets_a_target_that_the_start_misses(settings, target):
    assert error_of(learn(SQUARE, wavy, budget=8, **settings), wavy) > 0.02
    assert error_of(learn(SQUARE, wavy, budget=40, initial=8, stop="budget", **settings), wavy) < target


def test_convergence_is_declared_only_when_the_error_is_small():
    learner = learn(SQUARE, wavy, initial=10)
    assert learner.stop.reason == "converged"
    assert "design space" in learner.stop.explanation
    assert len(learner.data) < 60
    assert error_of(learner, wavy) < 0.02 * 0.45


def test_a_resumed_learner_that_had_converged_asks_for_nothing():
    first = learn(SQUARE, wavy, initial=10)
    second = Learner(SQUARE, AT_MOST_ZERO, first.settings)
    second.tell(first.data.designs, first.data.responses)
    assert second.stop == first.stop


def test_the_same_seed_gives_the_same_model():
    one, two, other = (learn(SQUARE, wavy, budget=26, seed=seed) for seed in (3, 3, 4))
    assert exported(one).graph == exported(two).graph
    assert not np.array_equal(one.data.designs, other.data.designs)


@pytest.mark.parametrize("method", ["responses", "paper"])
def test_a_batch_spreads_out_because_pending_runs_count(method):
    learner = Learner(SQUARE, AT_MOST_ZERO, Training(initial=12, method=method))
    start = learner.ask(12)
    learner.tell(start, wavy(start))
    batch = learner.ask(8)
    assert np.ptp(batch[:, 0]) > 0.5
    assert np.sort(np.linalg.norm(batch[:, None] - batch, axis=2), axis=1)[:, 1].min() > 0.01


@pytest.mark.parametrize("conflict", [0.0, 0.05])
def test_repeated_rows_with_equal_or_conflicting_responses(conflict):
    rng = np.random.default_rng(0)
    designs = np.tile(SQUARE.sample(60, rng), (3, 1))
    learner = Learner(SQUARE, AT_MOST_ZERO)
    learner.tell(designs, wavy(designs) + conflict * rng.standard_normal(180))
    assert error_of(learner, wavy) < 0.04
    assert np.sqrt(learner.model.judge_.noise[0]) == pytest.approx(conflict, abs=0.015)


def test_800_points_with_some_a_billionth_apart():
    rng = np.random.default_rng(1)
    designs = rng.random((800, 2))
    designs[600:] = designs[:200] + 1e-9
    learner = Learner(SQUARE, AT_MOST_ZERO)
    learner.tell(designs, wavy(designs))
    assert error_of(learner, wavy) < 0.002


def test_a_model_of_many_runs_is_compact_and_still_right():
    rng = np.random.default_rng(2)
    designs = rng.random((1300, 2))
    learner = Learner(SQUARE, AT_MOST_ZERO)
    learner.tell(designs, wavy(designs) + 0.02 * rng.standard_normal(1300))
    assert len(exported(learner).graph) < 8 * 1000**2
    assert error_of(learner, wavy) < 0.01


@pytest.mark.parametrize("method", ["responses", "paper"])
def test_a_response_that_the_trend_fits_exactly_stops_early(method):
    def plane(x):
        return x[:, 0] + 2 * x[:, 1] - 1

    with np.errstate(divide="raise", invalid="raise"):
        learner = learn(SQUARE, plane, method=method)
    assert learner.stop.reason == "converged"
    assert len(learner.data) < 45
    assert all_distinct(learner)
    assert error_of(learner, plane) == 0


@pytest.mark.parametrize("method", ["responses", "paper"])
@pytest.mark.parametrize(("value", "verdict"), [(-2.0, "crashworthy"), (0.0, "crashworthy"), (3.0, "unworthy")])
def test_a_constant_response_stops_early_with_one_class(value, verdict, method):
    learner = learn(SQUARE, lambda x: np.full(len(x), value), method=method)
    assert learner.stop.reason == "one_class"
    assert len(learner.data) < 45
    assert all_distinct(learner)
    assert exported(learner).check({"x1": 0.3, "x2": 0.6}).verdict == verdict


@pytest.mark.parametrize("seed", [0, *slow(1, 2)])
def test_a_region_of_a_thousandth_is_found_from_the_margins(seed):
    def distance(x):
        return np.linalg.norm(x - [0.7, 0.3, 0.6], axis=1) - (0.001 * 3 / (4 * np.pi)) ** (1 / 3)

    learner = learn(box(*[(0, 1)] * 3), distance, budget=70, seed=seed)
    assert not learner.data.feasible[: learner.initial].any()
    assert exported(learner).check({"x1": 0.7, "x2": 0.3, "x3": 0.6}).verdict == Verdict.CRASHWORTHY
    assert error_of(learner, distance, 100_000) < 0.0003


@pytest.mark.parametrize(("shift", "words"), [(2, "no run met"), (-2, "every run met")])
def test_one_class_is_never_called_converged(shift, words):
    learner = learn(SQUARE, lambda x: wavy(x) + shift, budget=60)
    assert learner.stop.reason == "one_class"
    assert words in learner.stop.explanation


@pytest.mark.parametrize("seed", [0, *slow(1, 2)])
def test_random_failures_cost_runs_but_no_part_of_the_domain(seed):
    rng = np.random.default_rng(seed)
    learner = learn(
        SQUARE, lambda x: np.where(rng.random() < 0.2, np.nan, wavy(x)), budget=60, stop="budget", seed=seed
    )
    assert learner.data.failed.sum() > 3
    assert error_of(learner, wavy) < 0.01
    assert (exported(learner).verdicts(learner.data.designs[learner.data.failed]) == OUT_OF_DOMAIN).all()


@pytest.mark.parametrize("stop", ["budget", "converged"])
@pytest.mark.parametrize("seed", [0, *slow(1, 2)])
def test_a_region_where_the_solver_fails_is_learned_and_avoided(seed, stop):
    space = box(*[(0, 1)] * 3)
    learner = learn(space, lambda x: np.where(x[:, 0] > 0.8, np.nan, wavy(x)), budget=90, stop=stop, seed=seed)
    assert learner.data.failed[20:].mean() < 0.2
    designs = space.sample(4000, np.random.default_rng(0))
    called = exported(learner).accepts(designs)
    assert not called[designs[:, 0] > 0.83].any()
    safe = designs[:, 0] < 0.72
    assert (called != (wavy(designs) <= 0))[safe].mean() < 0.015


def test_a_solver_that_always_fails_is_given_up_early():
    learner = learn(SQUARE, lambda x: np.full(len(x), np.nan))
    assert learner.stop.reason == "all_failed"
    assert len(learner.data) <= 12


def test_parameters_of_very_different_size():
    space = box((1e5, 3e5), (1e-3, 2e-3))

    def solve(x):
        return 1e7 * wavy(space.to_unit(x))

    assert error_of(learn(space, solve, budget=45, stop="budget"), solve) < 0.005


def test_integer_and_stepped_parameters_get_only_allowed_values():
    space = box((1, 8), (0.5, 3.0), (0, 1), steps=[1, 0.25, 0])

    def solve(x):
        return np.sqrt(x[:, 0]) * x[:, 1] + np.sin(3 * x[:, 2]) - 4

    learner = learn(space, solve, budget=50, stop="budget")
    assert not (learner.data.designs[:, :2] % [1, 0.25]).any()
    assert all_distinct(learner)
    assert error_of(learner, solve) < 0.01


def test_a_small_grid_is_exhausted_and_no_design_asked_twice():
    learner = learn(box((1, 3), (1, 4), steps=[1, 1]), lambda x: x[:, 0] * x[:, 1] - 5.5, stop="budget")
    assert learner.stop.reason == "exhausted"
    assert len(learner.data) == 12
    assert all_distinct(learner)


def test_one_parameter_alone():
    def solve(x):
        return np.sin(2 * x[:, 0]) + 0.1 * x[:, 0]

    assert error_of(learn(box((-3, 3)), solve), solve) < 0.002


def test_only_the_rows_on_offer_are_asked():
    rows = SQUARE.sample(300, np.random.default_rng(0))
    learner = learn(SQUARE, wavy, rows=rows, budget=40, stop="budget")
    assert {tuple(design) for design in learner.data.designs} < {tuple(row) for row in rows}
    assert error_of(learner, wavy) < 0.01


def test_a_section_with_a_lower_bound_must_be_reached():
    criteria = [Criterion("section_2", 2.0, 9.0, start=4.0, end=8.0), Criterion("max_deformation", max=8.0)]

    def solve(x):
        depth = 10 * x[:, 0]
        return np.column_stack([np.where(depth > 4, 10 * x[:, 1], np.nan), depth])

    learner = learn(SQUARE, solve, criteria, budget=40)
    answer = exported(learner).check({"x1": 0.2, "x2": 0.5})
    assert (answer.verdict, answer.governing, answer.margins["section_2"]) == ("unworthy", "section_2", -2.0)
    assert error_of(learner, solve) < 0.005


@pytest.mark.slow
def test_probabilities_include_the_solvers_scatter():
    rng = np.random.default_rng(5)
    learner = learn(SQUARE, lambda x: x[:, 0] - 0.5 + 0.1 * rng.standard_normal(len(x)), budget=150, stop="budget")
    # One deviation of the scatter inside the limit, 84 % of runs pass.
    assert exported(learner).check({"x1": 0.4, "x2": 0.5}).probability == pytest.approx(0.84, abs=0.07)
