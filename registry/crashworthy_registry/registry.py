"""Log runs, register classifiers, and fetch them back."""

import hashlib
import re
import secrets
import tempfile
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from mlflow.entities import Metric, Param, Run
from mlflow.entities.model_registry import ModelVersion
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repo import ArtifactRepository
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from crashworthy.classifier import MODEL_FILE, Classifier
from crashworthy.environment import home, registry_uri, tracking_uri
from crashworthy.errors import AccessError, CrashworthyError, NotFoundError
from crashworthy.files import write_atomically
from crashworthy.model.reference import CHALLENGER, ModelRef
from crashworthy_registry.connection import connect
from crashworthy_registry.faults import patiently, translated
from crashworthy_registry.reader import CHECKSUM, MARK, Aliases, Checksums, Reader, Record, Version

__all__ = ["AUDITS", "CHECKSUM", "MARK", "Registry", "Version"]

AUDITS = "audits"
"""The folder of a training's run that holds the designs of its audits."""
PATIENCE = 600.0
"""Seconds for which an outage is waited out: enough for MLflow's pod to be started again on another node."""
_FIRST_PATIENCE = 30.0  # for results that are to go to an MLflow which has never answered, and so may be mistyped
_PAGE = 1000  # the most registered models that MLflow gives at once

_Arguments = ParamSpec("_Arguments")
_Answer = TypeVar("_Answer")


class Registry(Reader):
    """MLflow's runs and models. One that is down from the start is an error; one that drops out later is waited for.

    Args:
        uri: MLflow's address. By default MLFLOW_TRACKING_URI and MLFLOW_REGISTRY_URI say, or else the home has it.
        patience: The seconds for which a call is repeated during an outage.
    """

    def __init__(self, uri: str | None = None, *, patience: float = PATIENCE) -> None:
        self.uri, self.registry_uri = uri or tracking_uri(), uri or registry_uri()
        self.client = connect(self.uri, self.registry_uri)
        self._patience, self._has_answered = patience, False

    def call(
        self, function: Callable[_Arguments, _Answer], /, *arguments: _Arguments.args, **options: _Arguments.kwargs
    ) -> _Answer:
        """Call MLflow, with our errors in place of its own. During an outage the call is made several times."""

        def once() -> _Answer:
            with translated(self.uri, self.registry_uri):
                return function(*arguments, **options)

        answer = patiently(once, self._patience if self._has_answered else 0)
        self._has_answered = True
        return answer

    def check(self, name: str) -> None:
        """Make sure that a model of this name could be stored, by writing a file to where it would go."""
        self.aliases({})
        experiment = self.call(self.client.get_experiment, self._experiment(name))
        location = f"{experiment.artifact_location}/write-test-{secrets.token_hex(8)}"
        self._upload(location, {"written": b"yes"})
        with suppress(CrashworthyError), translated(self.uri):  # a store may allow writing and not deleting
            self._artifacts(location).delete_artifacts()

    def log_run(
        self,
        experiment: str,
        kind: str,
        parameters: Mapping[str, object],
        metrics: Mapping[str, float],
        files: Mapping[str, bytes],
        steps: Sequence[tuple[int, Mapping[str, float]]] = (),
    ) -> str:
        """A finished run with its files and stepped metrics; returns its id."""
        patience = 0 if self._has_answered else min(self._patience, _FIRST_PATIENCE)
        place = patiently(lambda: self._experiment(experiment), patience)
        run = self.call(self.client.create_run, place, tags={"crashworthy.kind": kind}, run_name=kind).info.run_id
        self.call(self.client.log_batch, run, params=[Param(_key(k), str(v)[:500]) for k, v in parameters.items()])
        self.add_to_run(run, metrics, files, steps)
        self.call(self.client.set_terminated, run)
        return run

    def tag(self, version: Version, key: str, value: str) -> None:
        self.call(self.client.set_model_version_tag, version.name, str(version.number), key, value)

    def add_to_run(
        self,
        run: str,
        metrics: Mapping[str, float],
        files: Mapping[str, bytes],
        steps: Sequence[tuple[int, Mapping[str, float]]] = (),
    ) -> None:
        now, last = int(1000 * time.time()), max((step for step, _ in steps), default=0)
        points = [Metric(_key(key), v, now, step) for step, values in steps for key, v in values.items()]
        points += [Metric(_key(key), value, now + 1, last) for key, value in metrics.items()]
        info = self.call(self.client.get_run, run).info
        if info.lifecycle_stage != "active":  # MLflow adds nothing to a run in its bin
            self.call(self.client.restore_run, run)
        self.call(self.client.log_batch, run, metrics=points)
        self._upload(info.artifact_uri, files)

    def register(
        self, run: str, classifier: Classifier, tags: Mapping[str, str], *, is_challenger: bool = True
    ) -> Version:
        """A new version of the classifier's model, which by default becomes the challenger."""
        from crashworthy_registry.pyfunc import save_model  # brings in pandas, which serving does without

        name = classifier.card.name
        location, model_id = self.call(self._place_for_model, self.call(self.client.get_run, run))
        with tempfile.TemporaryDirectory() as scratch:
            save_model(classifier, folder := Path(scratch, "model"))
            checksum = hashlib.sha256((folder / MODEL_FILE).read_bytes()).hexdigest()
            self.call(lambda: self._artifacts(location).log_artifacts(str(folder)))
        if model_id:
            self.call(self.client.finalize_logged_model, model_id, "READY")
        self._inherit_audits(run, checksum)
        self.call(_unless_it_exists, self.client.create_registered_model, name)
        self.call(self.client.set_registered_model_tag, name, MARK, "1")
        tags = {**tags, CHECKSUM: checksum}
        number = self._first_of(
            self.call(self.client.create_model_version, name, location, run, tags, model_id=model_id)
        )
        if is_challenger:
            self.call(self.client.set_registered_model_alias, name, CHALLENGER, number)
        return self.resolve(ModelRef(name, version=int(number)))

    def _first_of(self, made: ModelVersion) -> str:
        """The number of the version. If a reply was lost, the request was sent again, and its twins are removed."""
        of_run = self._search(self.client.search_model_versions, f"name = '{made.name}' AND run_id = '{made.run_id}'")
        first, *twins = sorted({int(made.version), *(int(v.version) for v in of_run if v.source == made.source)})
        for twin in twins:
            with suppress(AccessError, NotFoundError):
                self.call(self.client.delete_model_version, made.name, str(twin))
        return str(first)

    def _place_for_model(self, run: Run) -> tuple[str, str | None]:
        """The location and id of a new logged model, whose files `mlflow gc` leaves when it removes the run's."""
        try:
            model = self.client.create_logged_model(run.info.experiment_id, "model", run.info.run_id)
        except MlflowException as error:
            if error.error_code != "ENDPOINT_NOT_FOUND":
                raise
            return f"{run.info.artifact_uri}/model", None  # a server of MLflow 2 has no logged models
        return model.artifact_location, model.model_id

    def _inherit_audits(self, run: str, checksum: str) -> None:
        """Training again from the same runs gives the same model, which must not shed its audits that way."""
        for same in self.identical(checksum):
            if audited := {key: value for key, value in self.metrics(same).items() if key.startswith("audit_")}:
                self.add_to_run(run, audited, self.files(same, AUDITS))
                return

    def identical(self, checksum: str) -> list[Version]:
        """The versions, under any name, whose ONNX file has this checksum. The newest comes first."""
        found = self._search(self.client.search_model_versions, f"tags.`{CHECKSUM}` = '{checksum}'")
        return sorted((self._recorded(one).version({}) for one in found), key=lambda v: v.created, reverse=True)

    def checksums(self) -> Checksums:
        found = self._search(self.client.search_model_versions, f"tags.`{CHECKSUM}` LIKE '%'")
        return {(version.name, int(version.version)): version.tags[CHECKSUM] for version in found}

    def _aliases(self, also: Collection[str]) -> Aliases:
        models = list(self._search(self.client.search_registered_models, f"tags.`{MARK}` = '1'"))
        unmarked = sorted(set(also) - {model.name for model in models})
        models += [self.call(self.client.get_registered_model, name) for name in unmarked]
        return {model.name: {alias: int(number) for alias, number in model.aliases.items()} for model in models}

    def _record(self, name: str, number: int) -> Record | None:
        with suppress(NotFoundError):
            return self._recorded(self.call(self.client.get_model_version, name, str(number)))
        return None

    def _recorded(self, found: ModelVersion) -> Record:
        name, number, location = found.name, int(found.version), found.source
        if Record.is_copy(found.source):
            location = self.call(self.client.get_model_version_download_uri, name, str(number))
        return Record(name, number, found.run_id, found.source, location, dict(found.tags), found.creation_timestamp)

    def _numbers(self, name: str) -> list[int]:
        return [int(found.version) for found in self._search(self.client.search_model_versions, f"name = '{name}'")]

    def _search(self, search: Callable[..., Any], condition: str) -> Iterator[Any]:
        token = None
        while True:
            page = self.call(search, condition, _PAGE, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def metrics(self, version: Version) -> dict[str, float]:
        with suppress(NotFoundError):
            return dict(self._training(version).data.metrics)
        return {}

    def file(self, version: Version, name: str) -> bytes:
        """A file of the training that made the version."""
        return self._download(self._training(version).info.artifact_uri, name)

    def files(self, version: Version, folder: str) -> dict[str, bytes]:
        """The files in a folder of that training, by their paths; none if there is no such folder."""
        location = self._training(version).info.artifact_uri
        found = self.call(lambda: self._artifacts(location).list_artifacts(folder))
        return {entry.path: self._download(location, entry.path) for entry in found if not entry.is_dir}

    def _training(self, version: Version) -> Run:
        with suppress(NotFoundError):
            if version.run_id:
                return self.call(self.client.get_run, version.run_id)
        raise NotFoundError(f"{version}: MLflow no longer has the run of its training; train the study again")

    def _artifacts(self, location: str) -> ArtifactRepository:
        """MLflow's client remembers a run's place by its id alone, and so would mix up a home and its copy."""
        return get_artifact_repository(location, tracking_uri=self.uri, registry_uri=self.registry_uri)

    def _download(self, location: str, name: str) -> bytes:
        with tempfile.TemporaryDirectory() as folder:
            return Path(self.call(lambda: self._artifacts(location).download_artifacts(name, folder))).read_bytes()

    def _upload(self, location: str, files: Mapping[str, bytes]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            for name, content in files.items():
                write_atomically(Path(folder, name), content)
            self.call(lambda: self._artifacts(location).log_artifacts(folder))

    def _experiment(self, name: str) -> str:
        if not (experiment := self.call(self.client.get_experiment_by_name, name)):
            # A server places artifacts itself; a bare database would put them under the working folder.
            location = None if self.uri.startswith(("http", "databricks")) else (home() / "artifacts" / name).as_uri()
            self.call(_unless_it_exists, self.client.create_experiment, name, location)
            experiment = self.call(self.client.get_experiment_by_name, name)
        if experiment is None:
            raise AccessError(f"MLflow has an experiment {name!r}, and does not show it to this user")
        if experiment.lifecycle_stage != "active":
            self.call(self.client.restore_experiment, experiment.experiment_id)
        return experiment.experiment_id


def _unless_it_exists(create: Callable[..., object], *arguments: object) -> None:
    try:
        create(*arguments)
    except MlflowException as error:
        if error.error_code != "RESOURCE_ALREADY_EXISTS":
            raise


def _key(name: str) -> str:
    """A user's name within what MLflow allows in a key."""
    return re.sub(r"[^\w .-]", "_", name)[:200]
