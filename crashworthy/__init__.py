"""Ask whether a design is crashworthy, and describe the study that teaches the answer."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from crashworthy.environment import quiet_dependencies
from crashworthy.errors import CrashworthyError, InputError, NotFoundError

if TYPE_CHECKING:
    from crashworthy.answers import Answer, Answers, Verdict
    from crashworthy.classifier import Classifier
    from crashworthy.client import Client
    from crashworthy.constraints import Constraints
    from crashworthy.study import Study, load_study
    from crashworthy.tolerances import Tolerance

quiet_dependencies()

__all__ = [
    "Answer",
    "Answers",
    "Classifier",
    "Client",
    "Constraints",
    "CrashworthyError",
    "InputError",
    "NotFoundError",
    "Study",
    "Tolerance",
    "Verdict",
    "load_study",
]

# Loaded on first use, so that `--help` and solver workers do not wait for gRPC or onnxruntime.
_MODULES = {
    "Answer": "answers",
    "Answers": "answers",
    "Verdict": "answers",
    "Classifier": "classifier",
    "Client": "client",
    "Constraints": "constraints",
    "Study": "study",
    "Tolerance": "tolerances",
    "load_study": "study",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'crashworthy' has no attribute {name!r}")
    return getattr(import_module(f"crashworthy.{_MODULES[name]}"), name)
