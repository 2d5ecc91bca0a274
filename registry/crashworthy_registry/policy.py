"""Whether the evidence allows a version to become the champion."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from crashworthy.errors import counted, percent
from crashworthy.model.info import ModelInfo, least_error
from crashworthy.study.promotion import Promotion
from crashworthy_registry.differences import changes_for_callers

POLICY, STUDY_FILE, FINGERPRINT = "crashworthy.policy", "crashworthy.study", "crashworthy.fingerprint"
"""Tags of a model version."""

CERTIFIED_BOUND = "certified_false_crashworthy_bound"
"""The metric of a version whose threshold was certified, at its policy's confidence."""

FOCUS_ERROR, FOCUS_CHAMPION = "focus_estimated_error", "focus_champion_version"
FOCUS_CHAMPION_ERROR, CHAMPION_ERROR = "focus_champion_error", "champion_error"
"""Metrics of a training with a focus: its error there, and the champion of that time with its errors."""

EXTRAPOLATED = "extrapolated_share"
"""The metric of a training that says crashworthy on new ground with too few runs: the share of such answers."""

PRIOR_BELIEF = "prior_least_belief"
"""The metric of a training on a prior: how far the runs bear it out, from 0 to 1."""

_ENOUGH_RUNS = 30  # by default, no training without a prior converges on fewer
_FEW_FALSE = 0.05  # of the "crashworthy" answers; as many as `certify` allows by default
_FEW_FALSE_BOUND = 0.15  # a judgement: at 95 % confidence it takes 19 runs with no false answer
_MEASURED = ("audit", "holdout", "certified")
_RESOLUTION = 0.002  # two estimates of the error closer than this cannot be told apart


@dataclass(frozen=True)
class Evidence:
    """`metrics` are those of the version's run, and are empty if MLflow no longer has it.

    A champion also has the share of the designs on which the candidate's verdict has `moved` from its own, whether
    the two have learned different solvers, and the share of the candidate's space that it `lacks`.
    """

    card: ModelInfo
    metrics: Mapping[str, float]
    moved: float = 0.0
    has_other_solver: bool = False
    lacks: float = 0.0

    def measured(self, name: str) -> float | None:
        """The worst figure from solver runs that the model never saw, so that a good one cannot hide a bad one."""
        return max(self._figures(name), default=None)

    def bound(self, rate: str) -> float | None:
        """The tightest confidence bound on a rate, but not below any rate that was measured."""
        bounds = self._figures(f"{rate}_bound")
        return max([min(bounds), *self._figures(f"{rate}_rate")]) if bounds else None

    def _figures(self, name: str) -> list[float]:
        return [self.metrics[key] for basis in _MEASURED if (key := f"{basis}_{name}") in self.metrics]

    @property
    def estimated_error(self) -> float:
        return (self.metrics or self.card.metrics).get("estimated_error", 1.0)

    @property
    def worst_error(self) -> float:
        """The larger of the estimated error and any measured one."""
        return max(self.estimated_error, self.measured("error") or 0.0)

    @property
    def claimed_error(self) -> float:
        """The error to beat. A model of release 0.1 may estimate a smaller one than its runs can support."""
        return max(self.estimated_error, least_error(self.card.runs))

    @property
    def extrapolated(self) -> float:
        """The share of its "crashworthy" answers that lie on untested new ground, unless an audit bears them out."""
        rate, bound = (self.metrics.get(f"audit_false_crashworthy_{figure}", 1.0) for figure in ("rate", "bound"))
        return 0.0 if rate <= _FEW_FALSE and bound <= _FEW_FALSE_BOUND else self.metrics.get(EXTRAPOLATED, 0.0)

    @property
    def unfounded(self) -> float:
        """The share of the candidate's designs of which a champion's estimate knows nothing."""
        return self.lacks + self.extrapolated * self.card.metrics.get("feasible_share", 1.0)


def objections(policy: Promotion, candidate: Evidence, champion: Evidence | None) -> Iterator[str]:
    if not candidate.metrics:
        yield "MLflow no longer has the run of its training, so its audits are not known"
    elif not (candidate.metrics.get("feasible_runs") and candidate.metrics.get("infeasible_runs")):
        yield "its training saw only one class"
    error = candidate.measured("error")
    for name, value in (
        ("error", candidate.estimated_error if error is None else error),
        ("measured false-crashworthy rate", candidate.measured("false_crashworthy_rate") or 0.0),
    ):
        if value > policy.max_error:
            yield f"its {name} of {value:.1%} is above the policy's max_error of {policy.max_error:.1%}"
    for rate, most in (
        ("false_crashworthy", policy.max_false_crashworthy),
        ("false_unworthy", policy.max_false_unworthy),
    ):
        bound = candidate.bound(rate)
        if most is not None and (bound is None or bound > most):
            known = "has not been measured" if bound is None else f"is only known to be below {bound:.1%}"
            yield (
                f"its {rate.replace('_', '-')} rate {known}, and the policy asks for "
                f"{most:.1%}; run `crashworthy models audit`{' or `models certify`' * (rate == 'false_crashworthy')}"
            )
    if candidate.extrapolated:
        yield (
            f"the study has new ground, and {candidate.extrapolated:.0%} of the designs that it calls crashworthy lie "
            "where it has too few runs; give a larger budget, or audit it"
        )
    if champion:
        yield from _against(policy, candidate, champion)


def _against(policy: Promotion, candidate: Evidence, champion: Evidence) -> Iterator[str]:
    yield from changes_for_callers(candidate.card, champion.card)
    # Errors against other requirements are answers to another question.
    if set(candidate.card.requirements) != set(champion.card.requirements):
        return
    differs = f"gives another verdict for {percent(champion.moved)} of the designs"
    if_champion_is_right = champion.moved - champion.worst_error
    if champion.has_other_solver and candidate.card.version < champion.card.version:
        if _is_regression(policy, if_champion_is_right, champion.claimed_error):
            yield f"it has learned an earlier solver than the champion, and {differs}"
    elif _has_too_few_runs(candidate, champion):
        error = min(if_champion_is_right, candidate.metrics.get("audit_error", 1.0))
        if _is_regression(policy, error, champion.claimed_error):
            yield (
                f"it has {counted(candidate.card.runs, 'run')} against the champion's {champion.card.runs}, and "
                f"{differs}; train on, or measure its error with `crashworthy models audit`"
            )
    elif champion.has_other_solver:
        # The champion's figures are for its own solver. For a new one, it is wrong where the candidate rightly differs.
        outdated = champion.moved - candidate.worst_error
        if outdated > champion.claimed_error and not _is_regression(policy, candidate.worst_error, outdated):
            return
    if _is_regression(policy, candidate.estimated_error, champion.claimed_error + champion.unfounded):
        yield (
            f"it is worse than the champion: an estimated error of {percent(candidate.estimated_error)} "
            f"against {percent(champion.estimated_error)}"
        )
    yield from _about_focus(policy, candidate, champion)
    for rate in ("false_crashworthy", "false_unworthy"):
        found, bound = candidate.measured(f"{rate}_rate"), champion.bound(rate)
        # A certified threshold calls more good designs unworthy on purpose.
        is_chosen = rate == "false_unworthy" and CERTIFIED_BOUND in candidate.metrics
        if found is not None and bound is not None and found > bound and not is_chosen:
            yield (
                f"it is worse than the champion: a {rate.replace('_', '-')} rate of "
                f"{found:.1%} against at most {bound:.1%}"
            )


def _has_too_few_runs(candidate: Evidence, champion: Evidence) -> bool:
    """Whether the champion is the one to believe where they differ, since a model of few runs can be sure and wrong."""
    runs, metrics = candidate.card.runs, candidate.metrics
    knows_its_solver = runs >= _ENOUGH_RUNS or metrics.get(PRIOR_BELIEF, 0.0) >= 0.5 or "audit_error" in metrics
    return runs < champion.card.runs and not (champion.has_other_solver and knows_its_solver)


def _about_focus(policy: Promotion, candidate: Evidence, champion: Evidence) -> Iterator[str]:
    """The questions are not stored, so only a training can compare the two, and the champion may be another by now."""
    may_know_better = champion.card.runs > candidate.card.runs and not champion.has_other_solver
    if candidate.metrics.get(FOCUS_CHAMPION) == champion.card.version:
        own, claimed = candidate.metrics[FOCUS_ERROR], candidate.metrics[FOCUS_CHAMPION_ERROR]
        if _is_regression(policy, own, claimed):
            yield (
                f"it is worse than the champion where people ask: an estimated error of {percent(own)} "
                f"against {percent(claimed)}"
            )
    elif FOCUS_ERROR in candidate.metrics and may_know_better:
        yield "it has not been compared with this champion where people ask; train again with --focus"


def _is_regression(policy: Promotion, error: float, champions: float) -> bool:
    return error > (1 + policy.max_regression) * champions + _RESOLUTION
