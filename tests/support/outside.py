"""Data and programs that are not part of the project. Without them a test skips, and in CI it fails."""

import os
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def _absent(reason):
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(path):
    """A file of public solver data, kept beside the checkout."""
    found = ROOT.parent / "shared" / "data" / path
    return found if found.exists() else _absent(f"needs ../shared/data/{path}")


def program(name, also=None):
    return shutil.which(name) or (also and shutil.which(name, path=also)) or _absent(f"needs the program {name}")
