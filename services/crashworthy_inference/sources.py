"""Where served models come from."""

import hashlib
import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from crashworthy.classifier import CARD_FILE, MODEL_FILE, Classifier
from crashworthy.environment import home, tracking_uri
from crashworthy.errors import InputError, NotFoundError, StorageError, UnavailableError
from crashworthy.files import write_atomically
from crashworthy.reference import CHAMPION
from crashworthy_inference.agent import ask

Aliases = dict[str, dict[str, int]]
"""For each model, the version that each alias points to."""

log = logging.getLogger("crashworthy")


class Source(Protocol):
    def aliases(self) -> Aliases: ...

    def load(self, name: str, version: int) -> Classifier: ...

    def last_served(self) -> Aliases:
        """What was served before a restart."""

    def remember(self, served: Aliases) -> None: ...


class RegistrySource:
    """MLflow, with a copy on disk of what is served, for when MLflow is down or its files are damaged."""

    def __init__(self, agent: str) -> None:
        self._agent = agent
        self._folder = home() / "served" / hashlib.sha256(tracking_uri().encode()).hexdigest()[:12]

    def aliases(self) -> Aliases:
        return json.loads(ask(self._agent))

    def load(self, name: str, version: int) -> Classifier:
        copy = self._folder / f"{name}.{version}.onnx"
        try:
            classifier = Classifier(ask(self._agent, name, version), f"{name}/{version}", version)
        except (UnavailableError, StorageError):
            if not copy.exists():
                raise
            return Classifier(copy.read_bytes(), str(copy), version)
        self._keep(copy, classifier.graph)
        return classifier

    def last_served(self) -> Aliases:
        with suppress(OSError, ValueError):
            return json.loads((self._folder / "aliases.json").read_bytes())
        return {}

    def remember(self, served: Aliases) -> None:
        self._keep(self._folder / "aliases.json", json.dumps(served).encode())

    def _keep(self, path: Path, data: bytes) -> None:
        try:
            write_atomically(path, data)
        except StorageError as error:
            log.warning("no copy kept for a restart", extra={"cause": str(error)})


class FolderSource:
    """Exported folders, or folders of them. A model's highest version is its champion."""

    def __init__(self, folders: Sequence[Path]) -> None:
        self._folders = folders
        self._found: dict[tuple[str, int], Path] = {}
        self._read: dict[tuple[Path, tuple[int, ...]], tuple[str, int]] = {}
        for folder in folders:
            if not self._models_in(folder):
                raise InputError(f"{folder}: holds no intact {MODEL_FILE}; see `crashworthy models export`")
        self.aliases()

    def aliases(self) -> Aliases:
        self._found = {key: file for folder in self._folders for key, file in self._models_in(folder).items()}
        return {name: {CHAMPION: version} for name, version in sorted(self._found)}

    def load(self, name: str, version: int) -> Classifier:
        if (name, version) not in self._found:
            raise NotFoundError(f"{name} has no version {version} here")
        return Classifier.load(self._found[name, version])

    def last_served(self) -> Aliases:
        return {}

    def remember(self, served: Aliases) -> None:
        """The folders are their own record."""

    def _models_in(self, folder: Path) -> dict[tuple[str, int], Path]:
        found = {}
        for file in [folder] if folder.is_file() else [*folder.glob(MODEL_FILE), *folder.glob(f"*/{MODEL_FILE}")]:
            with suppress(OSError, InputError, StorageError):
                found[self._identity(file)] = file
        return found

    def _identity(self, file: Path) -> tuple[str, int]:
        """The model's name and version, read again only when its files change."""
        stamp = tuple(path.stat().st_mtime_ns for path in (file, file.with_name(CARD_FILE)) if path.exists())
        if (file, stamp) not in self._read:
            card = Classifier.load(file).card
            self._read[file, stamp] = card.name, card.version
        return self._read[file, stamp]
