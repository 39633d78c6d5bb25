import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import tomogrid


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")


@pytest.fixture
def command():
    """Runs the command that the wheel installed."""
    return lambda line: subprocess.run(["tomogrid", *line.split()], capture_output=True, text=True, check=True).stdout


@pytest.fixture
def angles():
    return np.linspace(0, np.pi, 30, endpoint=False)


@pytest.fixture
def data(angles):
    return tomogrid.project(tomogrid.phantom("shepp-logan", 48), angles, photons=1e5)


@pytest.fixture
def real_scans():
    if "TOMOGRID_TEST_DATA" not in os.environ:
        pytest.skip("needs TOMOGRID_TEST_DATA")
    return Path(os.environ["TOMOGRID_TEST_DATA"])
