"""Find the model that a study names as its prior, and keep it from counting any run twice."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice

import numpy as np

from crashworthy.classifier import MODEL_FILE, Classifier
from crashworthy.errors import CrashworthyError, InputError, NotFoundError, RunError, listing
from crashworthy.model.reference import ModelRef
from crashworthy.runs import Design, Purpose
from crashworthy.space import DesignSpace
from crashworthy.study import Study
from crashworthy.study.load_cases import qualified, unqualified
from crashworthy.study.scoring import responses
from crashworthy_registry import Registry, Version
from crashworthy_registry.policy import FINGERPRINT
from crashworthy_trainer.joint_runner import AnyRunner
from crashworthy_trainer.runner import Runner
from crashworthy_trainer.stored_designs import TRAINING_TABLE, Row, stored_rows
from crashworthy_training.coverage import like_rows
from crashworthy_training.prior_model import ASKED, CasePrior, PriorModel
from crashworthy_training.threads import one_thread

PRIOR, PRIOR_CHECKSUM = "crashworthy.prior", "crashworthy.prior_sha256"
"""Tags of a version: the name and number of its prior, and the checksum that tells that from any other."""
_COMPARED = 30
_NO_CHANCE = 3  # runs with the very same results; fewer may lie where a change has no effect, and confirm little

_Asked = tuple[Design, Purpose]


class Priors:
    """`model` is the one that the study names. A load case whose present runs it has learned goes back to its prior.

    Otherwise those runs would seem to confirm a model that was fitted to them, and make it look far surer than it is.
    """

    def __init__(self, study: Study, runner: AnyRunner, registry: Registry) -> None:
        assert study.training.prior is not None
        self.warnings: list[str] = []
        self._study, self._registry = study, registry
        try:
            classifier = _named(study, study.training.prior, registry)
            self.model = self._in_study(classifier)
        except CrashworthyError as error:
            raise type(error)(f"{study.source}: training.prior: {error}") from error
        self.warnings += _differences(study, self.model)
        with one_thread():
            self.cases = {name: self._of_case(name, case) for name, case in runner.cases.items()}

    @property
    def tags(self) -> dict[str, str]:
        return {PRIOR: self.model.classifier.card.label, PRIOR_CHECKSUM: self.model.classifier.checksum}

    def _in_study(self, classifier: Classifier) -> PriorModel:
        return PriorModel(classifier, self._study.space, self._study.units, self._study.criteria)

    def _of_case(self, name: str, runner: Runner) -> CasePrior | None:
        space, rng = runner.study.space, np.random.default_rng([self._study.training.seed, 8])
        if not (model := self._without_present_runs(name, runner)):
            return None
        rows = runner.rows(runner.offer.rows)
        rows = rows[space.contains(rows)]
        designs = like_rows(space, rows, rows[:0], ASKED, rng) if len(rows) else space.sample(ASKED, rng)
        return model.for_case(name, space, runner.study.criteria, designs) or None

    def _without_present_runs(self, case: str, runner: Runner) -> PriorModel | None:
        """The newest model of the lineage that has learned none of them, neither itself nor through its priors."""
        stored = [run for run in runner.gateway.stored(runner.offer.name) if run.finished and runner.takes(run.design)]
        present = [*((row, Purpose.TRAINING) for row in runner.offer.rows), *((r.design, r.purpose) for r in stored)]
        lineage = self._lineage if present else []
        for place, (model, versions) in reversed(list(enumerate(lineage))):
            if self._has_learned(model, versions, case, runner, present):
                earlier, known_as = lineage[place + 1] if lineage[place + 1 :] else (None, [])
                who = f"{versions[0]}, on which {lineage[0][1][0]} is built," if place else versions[0]
                instead = (
                    f"its own prior, {known_as[0]}, is used instead" if earlier else "it is not used as their prior"
                )
                self.warnings.append(f"{who} has learned the present runs of {runner.study.name}, so {instead}")
                return earlier
        return self.model

    @cached_property
    def _lineage(self) -> list[tuple[PriorModel, list[Version]]]:
        """The model, its prior and so on, as far as the registry has them; each with the versions of its file."""
        found: dict[str, tuple[PriorModel, list[Version]]] = {}
        checksum = self.model.classifier.checksum
        with suppress(InputError, NotFoundError):  # an early model may have nothing in common with the study
            while checksum not in found and (same := self._registry.identical(checksum)):
                versions = [self._registry.resolve(str(version)) for version in same]
                found[checksum] = self._in_study(self._registry.fetch(versions[0])) if found else self.model, versions
                checksum = versions[-1].tags.get(PRIOR_CHECKSUM, checksum)
        return list(found.values())

    def _has_learned(
        self, model: PriorModel, versions: Sequence[Version], case: str, runner: Runner, present: Sequence[_Asked]
    ) -> bool:
        """By the solver's fingerprint; or else by the results, which stay when runs are adopted or a table grows."""
        card, criteria = model.classifier.card, runner.study.criteria
        places = {k: model.matches.get(qualified(case, criterion.name)) for k, criterion in enumerate(criteria)}
        matches = {k: place for k, place in places.items() if place is not None}
        fingerprints = {tag for version in versions for key, tag in version.tags.items() if key.startswith(FINGERPRINT)}
        # One table can hold both a cheap estimate and the real result.
        is_same_solver = runner.offer.fingerprint in fingerprints and any(
            card.requirement_names[place].endswith(criteria[k].name) for k, place in matches.items()
        )
        try:
            table = self._registry.file(versions[0], TRAINING_TABLE)
        except NotFoundError:
            return is_same_solver
        rows = stored_rows(table, card.space, f"{versions[0]}: its {TRAINING_TABLE}")
        shared = list(islice(_shared(card.space, rows, present), _COMPARED))
        if is_same_solver or not shared:
            return bool(shared)
        old = card.requirements
        alike = {k: p for k, p in matches.items() if (old[p].start, old[p].end) == (criteria[k].start, criteria[k].end)}
        return sum(_is_learned(runner, asked, results, alike) for asked, results in shared) >= _NO_CHANCE


def _shared(
    space: DesignSpace, learned: Iterable[tuple[Row, list[str]]], present: Sequence[_Asked]
) -> Iterator[tuple[_Asked, list[list[str]]]]:
    """The present runs whose designs were learned, each with the results that were learned there."""
    names = [name for name in space.names if name in present[0][0].values]
    part, columns, known = space.part(names), space.columns(names), defaultdict(list)
    for row, cells in learned:
        known[tuple(row[k] for k in columns)].append(cells)
    for design, purpose in present if names else ():
        if results := known.pop(tuple(part.as_row({name: design.values[name] for name in names})), None):
            yield (design, purpose), results


def _is_learned(runner: Runner, asked: _Asked, results: Iterable[Sequence[str]], places: Mapping[int, int]) -> bool:
    """Whether a finished run gives one of these results, which have each of its responses at one of the `places`."""
    ((_, run),) = runner.gateway.run(runner.offer, [asked[0]], asked[1])
    try:
        now = responses(runner.study.requirements, run.outcome)[list(places)]
    except RunError:
        return False
    rows = ([float(cells[place] or "nan") for place in places.values()] for cells in results)
    return bool(np.isfinite(now).any()) and any(np.allclose(now, row, 1e-9, 0, equal_nan=True) for row in rows)


def _named(study: Study, prior: str, registry: Registry) -> Classifier:
    """An exported model beside a study that is run from here, or else a version in the registry."""
    if not study.is_remote and (prior.endswith(".onnx") or (study.folder / prior / MODEL_FILE).is_file()):
        return Classifier.load(study.folder / prior)
    try:
        ModelRef.parse(prior)
    except InputError as error:
        if study.is_remote:
            raise InputError(f"{error}; a trainer takes no folder, only a version in its registry") from None
        raise InputError(f"{error}; nor is it a folder with a {MODEL_FILE}") from None
    return registry.fetch(registry.champion_or_challenger(prior))


def _differences(study: Study, model: PriorModel) -> Iterator[str]:
    card = model.classifier.card
    if held := [name for name in card.space.names if name not in study.parameters]:
        yield f"the study lacks {listing(held)}, which {card.label} is asked at the middle of its range"
    for name, place in model.matches.items():
        if unqualified(old := card.requirement_names[place])[1] != unqualified(name)[1]:
            yield f"{old} of {card.label} is taken as the prior of {name}"
