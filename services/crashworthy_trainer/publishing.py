"""Put a result on record: an MLflow run, and its report in the home folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from crashworthy.environment import home
from crashworthy.files import write_atomically
from crashworthy_registry import Registry
from crashworthy_training.reports.page import Report


@dataclass(frozen=True)
class Published:
    run: str
    report: Path


def publish(
    registry: Registry,
    name: str,
    kind: str,
    report: Report,
    parameters: Mapping[str, object],
    metrics: Mapping[str, float],
    files: Mapping[str, bytes] | None = None,
    steps: Sequence[tuple[int, Mapping[str, float]]] = (),
) -> Published:
    everything = {**report.files(), **(files or {})}
    run = registry.log_run(name, kind, parameters, metrics, everything, steps)
    folder = home() / "reports" / f"{name}-{kind}-{run[:8]}"
    for file, content in everything.items():
        write_atomically(folder / file, content)
    return Published(run, folder / "report.html")
