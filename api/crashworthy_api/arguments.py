"""The arguments that all calls share, and what becomes of them."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from crashworthy.errors import CrashworthyWarning

if TYPE_CHECKING:
    from crashworthy.classifier import Classifier
    from crashworthy.rpc.gateway import GatewayClient
    from crashworthy.study import Study

AnyStudy: TypeAlias = "Study | Mapping[str, Any] | str | Path"
"""A study, its keys as a dict, or the path of its file or folder."""
AnyModel: TypeAlias = "Classifier | str | Path"
"""A loaded model; `name`, `name@alias` or `name/version` in the registry; or an exported folder or ONNX file."""
OnProgress: TypeAlias = Callable[[str, int, int | None], None]
"""Is told what is going on, how many solver runs are done, and how many are planned if that is known."""
OnWarning: TypeAlias = Callable[[str], None]
"""Is given each warning once, as soon as it is known. By default it becomes a `CrashworthyWarning`."""


class Listener:
    """Passes progress and warnings on to the caller."""

    def __init__(self, on_progress: OnProgress | None = None, on_warning: OnWarning | None = None) -> None:
        self.progress: OnProgress = on_progress or (lambda *_: None)
        self._on_warning = on_warning or (lambda text: warnings.warn(text, CrashworthyWarning, stacklevel=4))
        self._given: set[str] = set()

    def warn(self, texts: Iterable[str]) -> None:
        for text in texts:
            if text not in self._given:
                self._given.add(text)
                self._on_warning(text)


def as_study(study: AnyStudy, workers: int | None = None) -> "Study":
    from crashworthy.study import Study, load_study
    from crashworthy.study.study import study_from

    if not isinstance(study, Study):
        study = study_from(dict(study)) if isinstance(study, Mapping) else load_study(study)
    return study.changed("execution", workers=workers)


@contextmanager
def solver_of(study: "Study", gateway: str | None, listener: Listener) -> Iterator["GatewayClient"]:
    """The gateway for a study. What it has to say is passed on at once, and not after hours of solving."""
    from crashworthy.study.load_cases import in_case
    from crashworthy_gateway.server import gateway_for

    with gateway_for(study, gateway) as client:
        for name, case in study.cases.items():
            listener.warn(in_case(name, text) for text in client.describe(case.solver_name).warnings)
        yield client
