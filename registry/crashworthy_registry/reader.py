"""How a name becomes a version and a classifier, whichever way the registry's records are read."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from crashworthy.errors import InputError, NotFoundError, StorageError, suggest
from crashworthy.model.reference import CHALLENGER, CHAMPION, ModelRef, missing_alias

if TYPE_CHECKING:
    from crashworthy.classifier import Classifier
    from crashworthy.model.info import ModelInfo

MARK = "crashworthy.model"
"""The tag by which our models are told from others in a shared registry."""
CHECKSUM = "crashworthy.sha256"
"""A tag of each version. MLflow copies it with the version, but leaves `MARK` behind."""

Checksums = dict[tuple[str, int], str]
"""The SHA-256 of the ONNX file, by a model's name and version."""
Aliases = dict[str, dict[str, int]]
"""For each model, the version that each of its aliases points to."""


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


@dataclass(frozen=True)
class Record:
    """A version as MLflow stores it. `created` is in milliseconds since 1970, and `location` holds its files."""

    name: str
    number: int
    run_id: str | None
    source: str | None
    location: str | None
    tags: dict[str, str]
    created: int

    @staticmethod
    def is_copy(source: str | None) -> bool:
        return (source or "").startswith("models:")

    def version(self, aliases: Mapping[str, int]) -> Version:
        # A copy names its original, which may have been renamed or replaced since. Its files stay where they were.
        source = self.location if self.is_copy(self.source) else self.source
        own = tuple(sorted(alias for alias, target in aliases.items() if target == self.number))
        created = datetime.fromtimestamp(self.created / 1000, UTC)
        return Version(self.name, self.number, self.run_id or "", source or "", own, self.tags, created)


class Reader(ABC):
    @abstractmethod
    def checksums(self) -> Checksums:
        """Of every version. A name and number can come to mean another model, as when a model is renamed."""

    @abstractmethod
    def metrics(self, version: Version) -> dict[str, float]:
        """The latest values in the run that made the version; none if that run has been removed."""

    @abstractmethod
    def _aliases(self, also: Collection[str]) -> Aliases:
        """Of the models that have our mark, and then of the others among `also`, each by name."""

    @abstractmethod
    def _record(self, name: str, number: int) -> Record | None: ...

    @abstractmethod
    def _numbers(self, name: str) -> list[int]: ...

    @abstractmethod
    def _download(self, location: str, name: str) -> bytes:
        """Raises NotFoundError if there is no such file."""

    def aliases(self, checksums: Checksums | None = None) -> Aliases:
        """For each model, the version that each of its aliases points to. `checksums` saves fetching them again."""
        names = {name for name, _ in (self.checksums() if checksums is None else checksums)}
        return {name: aliases for name, aliases in self._aliases(names).items() if _can_be_asked_for(name)}

    def resolve(self, model: str | ModelRef) -> Version:
        ref = ModelRef.parse(model) if isinstance(model, str) else model
        known = self.aliases({})
        if ref.name not in known:
            known = self.aliases()  # it may be a copy, which only the tags of its versions show to be ours
        if ref.name not in known:
            hint = suggest(ref.name, known) if known else "train one with `crashworthy train`"
            raise NotFoundError(f"there is no model {ref.name!r}; {hint}")
        number = known[ref.name].get(ref.alias) if ref.version is None else ref.version
        if number is None:
            raise NotFoundError(missing_alias(ref, known[ref.name]))
        if not (record := self._record(ref.name, number)):
            raise NotFoundError(f"{ref.name} has no version {number}")
        return record.version(known[ref.name])

    def champion_or_challenger(self, model: str) -> Version:
        """Like `resolve`, but a bare name means the challenger as long as there is no champion."""
        has_champion = CHAMPION in self.aliases().get(model, {})
        return self.resolve(ModelRef.parse(model, CHAMPION if has_champion else CHALLENGER))

    def versions(self, name: str) -> list[Version]:
        """Oldest first."""
        return [self.resolve(ModelRef(name, version=n)) for n in sorted(self._numbers(ModelRef.parse(name).name))]

    def graph(self, version: Version) -> bytes:
        """The version's ONNX file, checked against the sum taken when it was registered."""
        from crashworthy.classifier import MODEL_FILE  # brings in onnxruntime, which a listing does without

        data = self.model_file(version, MODEL_FILE)
        if version.tags.get(CHECKSUM) not in (None, hashlib.sha256(data).hexdigest()):
            raise StorageError(f"{version}: its {MODEL_FILE} is not the file that was registered")
        return data

    def fetch(self, model: str | ModelRef | Version) -> "Classifier":
        from crashworthy.classifier import Classifier

        version = model if isinstance(model, Version) else self.resolve(model)
        return Classifier(self.graph(version), str(version), version.number, version.name)

    def description(self, version: Version) -> "ModelInfo | None":
        """From the small file beside the graph, which may be large or damaged. None if that file is damaged."""
        from crashworthy.classifier import CARD_FILE
        from crashworthy.model.info import ModelInfo

        with suppress(StorageError):
            return ModelInfo.from_json(self.model_file(version, CARD_FILE).decode(errors="replace"), str(version))
        return None

    def model_file(self, version: Version, name: str) -> bytes:
        try:
            return self._download(version.source, name)
        except NotFoundError as error:
            raise StorageError(
                f"{version}: its {name} is gone from MLflow's artifacts; restore them, or train the study again"
            ) from error


def _can_be_asked_for(name: str) -> bool:
    """MLflow allows names that ours do not, such as those with a space or an @."""
    with suppress(InputError):
        return ModelRef.parse(name).name == name
    return False
