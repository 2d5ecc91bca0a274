"""Learn from few crash simulations which designs are crashworthy, and ask in a millisecond.

`train` makes a model from a `Study`. `load_model` answers in this process, and a `Client` asks a server.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from crashworthy import errors as errors
from crashworthy import renamed
from crashworthy.environment import quiet_dependencies

__version__ = "0.2.0"

# Each name is loaded on first use, so that `--help`, a CAD tool and a solver's worker wait only for what they need.
# __init__.pyi lists the same for type checkers.
_LIGHT = {
    "crashworthy.client": "Client",
    "crashworthy.errors": "AccessError CancelledError CrashworthyError CrashworthyWarning DeadlineError InputError "
    "NotFoundError OverloadedError RefusedError RunError StorageError UnavailableError",
    "crashworthy.model.answers": "Answer Answers Margins Nearest Response Verdict",
    "crashworthy.model.constraints": "Constraints",
    "crashworthy.model.curves": "Curve Curves RealRun",
    "crashworthy.model.info": "ModelInfo",
    "crashworthy.model.solver_runs": "OfferedStudy Quota SolverRun SolverRunState",
    "crashworthy.model.tolerances": "FailureEstimate Tolerance",
    "crashworthy.rpc.solver": "SolverClient",
}
_FULL = {
    "crashworthy.classifier": "Classifier",
    "crashworthy.study": "Study load_study",
    "crashworthy.vehicle.corridors": "Corridors",
    "crashworthy.vehicle.vehicle": "Vehicle",
    "crashworthy_api.analyses": "assess_confidence assess_reliability assess_robustness optimize",
    "crashworthy_api.learning": "train try_solver",
    "crashworthy_api.models": "audit certify load_model promote",
    "crashworthy_api.spaces": "find_box find_corridors",
    "crashworthy_trainer.analyses.box": "Box",
    "crashworthy_trainer.analyses.confidence": "Confidence",
    "crashworthy_trainer.analyses.optimization": "Optimization",
    "crashworthy_trainer.analyses.scatter": "Reliability Robustness",
    "crashworthy_trainer.audit": "Audit",
    "crashworthy_trainer.certify": "Certificate",
    "crashworthy_trainer.training": "TrainingResult",
    "crashworthy_trainer.try_run": "Trial",
}
_IS_FULL = find_spec("crashworthy_api") is not None
_MODULES = {name: module for module, names in (_LIGHT | _FULL).items() for name in names.split()}

__all__ = sorted(name for name, module in _MODULES.items() if _IS_FULL or module in _LIGHT)

renamed.keep_old_modules()
if _IS_FULL:  # the client alone has no dependency that reports usage, and leaves its host's environment as it is
    quiet_dependencies()


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(_MODULES[name]), name)
    if name in _MODULES:
        raise ImportError(f"crashworthy.{name} needs the whole package, and only the client is installed")
    if f"{__name__}.{name}" in renamed.MODULES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
