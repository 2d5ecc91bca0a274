"""Whether the evidence allows a version to become the champion."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from crashworthy.errors import percent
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

_MEASURED = ("audit", "holdout", "certified")
_RESOLUTION = 0.002  # two estimates of the error closer than this cannot be told apart


@dataclass(frozen=True)
class Evidence:
    """`metrics` are those of the version's run, and are empty if MLflow no longer has it.

    A champion that has learned another solver than the candidate has the share of the verdicts that have `moved`.
    """

    card: ModelInfo
    metrics: Mapping[str, float]
    moved: float = 0.0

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
    def claimed_error(self) -> float:
        """The error to beat. A model of release 0.1 may estimate a smaller one than its runs can support."""
        return max(self.estimated_error, least_error(self.card.runs))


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
    if champion:
        yield from _against(policy, candidate, champion)


def _against(policy: Promotion, candidate: Evidence, champion: Evidence) -> Iterator[str]:
    yield from changes_for_callers(candidate.card, champion.card)
    # Errors against other requirements are answers to another question.
    if set(candidate.card.requirements) != set(champion.card.requirements):
        return
    # The champion's figures are for its own solver. For a new one, it is wrong where the candidate rightly differs.
    outdated = champion.moved - max(candidate.estimated_error, candidate.measured("error") or 0.0)
    if outdated > champion.claimed_error and not _is_regression(policy, candidate.estimated_error, outdated):
        return
    if _is_regression(policy, candidate.estimated_error, champion.claimed_error):
        yield (
            f"it is worse than the champion: an estimated error of {percent(candidate.estimated_error)} "
            f"against {percent(champion.estimated_error)}"
        )
    if candidate.metrics.get(FOCUS_CHAMPION) == champion.card.version:
        own, claimed = candidate.metrics[FOCUS_ERROR], candidate.metrics[FOCUS_CHAMPION_ERROR]
        if _is_regression(policy, own, claimed):
            yield (
                f"it is worse than the champion where people ask: an estimated error of {percent(own)} "
                f"against {percent(claimed)}"
            )
    for rate in ("false_crashworthy", "false_unworthy"):
        found, bound = candidate.measured(f"{rate}_rate"), champion.bound(rate)
        # A certified threshold calls more good designs unworthy on purpose.
        is_chosen = rate == "false_unworthy" and CERTIFIED_BOUND in candidate.metrics
        if found is not None and bound is not None and found > bound and not is_chosen:
            yield (
                f"it is worse than the champion: a {rate.replace('_', '-')} rate of "
                f"{found:.1%} against at most {bound:.1%}"
            )


def _is_regression(policy: Promotion, error: float, champions: float) -> bool:
    return error > (1 + policy.max_regression) * champions + _RESOLUTION
