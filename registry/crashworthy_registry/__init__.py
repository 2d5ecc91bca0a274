"""MLflow as the record of trainings and the registry of models."""

from crashworthy.environment import quiet_dependencies

quiet_dependencies()

from crashworthy_registry.registry import Registry, Version  # noqa: E402

__all__ = ["Registry", "Version"]
