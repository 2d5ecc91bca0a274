"""Log runs, register classifiers, and fetch them back."""

import hashlib
import re
import tempfile
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from mlflow.entities import Metric, Param
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from crashworthy.classifier import MODEL_FILE, Classifier
from crashworthy.environment import home, tracking_uri
from crashworthy.errors import NotFoundError, StorageError, suggest
from crashworthy.reference import CHALLENGER, ModelRef, missing_alias
from crashworthy_registry.connection import connect, translated

MARK = "crashworthy.model"
"""The tag by which our models are told from others in a shared registry."""
CHECKSUM = "crashworthy.sha256"


@dataclass(frozen=True)
class Version:
    name: str
    number: int
    run_id: str
    source: str
    aliases: tuple[str, ...]
    tags: dict[str, str]
    created: datetime

    def __str__(self) -> str:
        return f"{self.name}/{self.number}"


class Registry:
    def __init__(self, uri: str | None = None) -> None:
        self.uri = uri or tracking_uri()
        self.client = connect(self.uri)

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
        with translated(self.uri):
            tags = {"crashworthy.kind": kind}
            run = self.client.create_run(self._experiment(experiment), tags=tags, run_name=kind).info.run_id
            self.client.log_batch(run, params=[Param(_key(key), str(value)[:500]) for key, value in parameters.items()])
            self.add_to_run(run, metrics, files, steps)
            self.client.set_terminated(run)
        return run

    def tag(self, version: Version, key: str, value: str) -> None:
        with translated(self.uri):
            self.client.set_model_version_tag(version.name, str(version.number), key, value)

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
        with translated(self.uri), tempfile.TemporaryDirectory() as folder:
            self.client.log_batch(run, metrics=points)
            for name, content in files.items():
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                Path(folder, name).write_bytes(content)
            self.client.log_artifacts(run, folder)

    def register(self, run: str, classifier: Classifier, tags: Mapping[str, str]) -> Version:
        """A new version of the classifier's model, which becomes the challenger."""
        from crashworthy_registry.pyfunc import save_model  # brings in pandas, which serving does without

        name = classifier.card.name
        with translated(self.uri), tempfile.TemporaryDirectory() as folder:
            save_model(classifier, Path(folder, "model"))
            self.client.log_artifacts(run, folder)
            checksum = hashlib.sha256(Path(folder, "model", MODEL_FILE).read_bytes()).hexdigest()
            with suppress(MlflowException):  # it exists already; any other fault shows in the next call
                self.client.create_registered_model(name)
            self.client.set_registered_model_tag(name, MARK, "1")
            source = f"{self.client.get_run(run).info.artifact_uri}/model"
            created = self.client.create_model_version(name, source, run, tags={**tags, CHECKSUM: checksum})
            self.client.set_registered_model_alias(name, CHALLENGER, created.version)
        return self.resolve(ModelRef(name, version=int(created.version)))

    def aliases(self) -> dict[str, dict[str, int]]:
        """For each model, the version that each of its aliases points to."""
        found: dict[str, dict[str, int]] = {}
        token = None
        with translated(self.uri):
            while True:
                page = self.client.search_registered_models(f"tags.`{MARK}` = '1'", 1000, page_token=token)
                found |= {model.name: {alias: int(v) for alias, v in model.aliases.items()} for model in page}
                if not (token := page.token):
                    return found

    def resolve(self, model: str | ModelRef) -> Version:
        ref = ModelRef.parse(model) if isinstance(model, str) else model
        known = self.aliases()
        if ref.name not in known:
            hint = suggest(ref.name, known) if known else "train one with `crashworthy train`"
            raise NotFoundError(f"there is no model {ref.name!r}; {hint}")
        number = known[ref.name].get(ref.alias) if ref.version is None else ref.version
        if number is None:
            raise NotFoundError(missing_alias(ref, known[ref.name]))
        try:
            with translated(self.uri):
                found = self.client.get_model_version(ref.name, str(number))
        except NotFoundError:
            raise NotFoundError(f"{ref.name} has no version {number}") from None
        aliases = tuple(sorted(alias for alias, target in known[ref.name].items() if target == number))
        created = datetime.fromtimestamp(found.creation_timestamp / 1000, UTC)
        return Version(ref.name, number, found.run_id or "", found.source or "", aliases, dict(found.tags), created)

    def versions(self, name: str) -> list[Version]:
        """Oldest first."""
        with translated(self.uri):
            found = self.client.search_model_versions(f"name = '{ModelRef.parse(name).name}'")
        return [self.resolve(ModelRef(name, version=number)) for number in sorted(int(v.version) for v in found)]

    def metrics(self, version: Version) -> dict[str, float]:
        with translated(self.uri):
            return dict(self.client.get_run(version.run_id).data.metrics) if version.run_id else {}

    def graph(self, version: Version) -> bytes:
        """The version's ONNX file, checked against the sum taken when it was registered."""
        data = self._download(version.source, MODEL_FILE)
        if version.tags.get(CHECKSUM) not in (None, hashlib.sha256(data).hexdigest()):
            raise StorageError(f"{version}: its {MODEL_FILE} is not the file that was registered")
        return data

    def fetch(self, model: str | ModelRef | Version) -> Classifier:
        version = model if isinstance(model, Version) else self.resolve(model)
        return Classifier(self.graph(version), str(version), version.number)

    def file(self, version: Version, name: str) -> bytes:
        """A file of the training that made the version."""
        return self._download(version.source.removesuffix("/model"), name)

    def _download(self, location: str, name: str) -> bytes:
        with translated(self.uri), tempfile.TemporaryDirectory() as folder:
            repository = get_artifact_repository(location, tracking_uri=self.uri, registry_uri=self.uri)
            return Path(repository.download_artifacts(name, folder)).read_bytes()

    def _experiment(self, name: str) -> str:
        # A server places artifacts itself; a bare database would put them under the working folder.
        location = None if self.uri.startswith(("http", "databricks")) else (home() / "artifacts" / name).as_uri()
        if not self.client.get_experiment_by_name(name):
            with suppress(MlflowException):  # another training was quicker
                return self.client.create_experiment(name, location)
        experiment = self.client.get_experiment_by_name(name)
        if experiment is None:
            return self.client.create_experiment(name, location)
        if experiment.lifecycle_stage != "active":
            self.client.restore_experiment(experiment.experiment_id)
        return experiment.experiment_id


def _key(name: str) -> str:
    """A user's name within what MLflow allows in a key."""
    return re.sub(r"[^\w .-]", "_", name)[:200]
