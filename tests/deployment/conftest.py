import subprocess
import sys

import pytest

from support.outside import ROOT
from support.processes import BIN


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [BIN / "uv", "build", "--quiet", "--wheel", "--python", sys.executable, "--out-dir", folder, ROOT], check=True
    )
    return next(folder.glob("*.whl"))


@pytest.fixture
def install(tmp_path):
    """Install each group of arguments into one empty environment; returns its folder of programs."""

    def installed(*groups):
        environment = tmp_path / "environment"
        subprocess.run([BIN / "uv", "venv", "--quiet", "--python", sys.executable, environment], check=True)
        for group in groups:
            options = ["--quiet", "--python", environment / "bin/python", "--constraint", ROOT / "constraints.txt"]
            subprocess.run([BIN / "uv", "pip", "install", *options, *group], check=True)
        return environment / "bin"

    return installed
