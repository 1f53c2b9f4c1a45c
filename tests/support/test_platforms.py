"""What differs on Windows and on a Mac, as far as it shows here."""

import subprocess
import sys
import tomllib
from functools import partial
from pathlib import Path
from unittest import mock

import pytest
import torch
from networks import DATASET, QUIET, module
from packaging.requirements import Requirement

from rsvm_torch.lightning import cross_validate, trainings

WITHOUT_CVXPYLAYERS = """
import sys
sys.modules.update(cvxpylayers=None, diffcp=None, moreau=None)
import torch
import rsvm_torch.lightning
from rsvm_torch import ConicSVMLayer, solve
X, y = torch.tensor([[1.0], [-1.0]]), torch.tensor([1, -1])
print(ConicSVMLayer(lam=1.0)(X, y).status, solve(X, y, lam=1.0, solver="clarabel").status)
ConicSVMLayer(lam=1.0, solver="cvxpylayers")(X, y)
"""


@pytest.mark.parametrize("platform", ["win32", "linux", "darwin"])
def test_only_windows_is_installed_without_cvxpylayers(platform):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    [layers] = (Requirement(own) for own in project["dependencies"] if "cvxpylayers" in own)
    assert layers.marker.evaluate({"sys_platform": platform}) == (platform != "win32")


def test_without_cvxpylayers_only_that_solver_is_missing():
    program = [sys.executable, "-c", WITHOUT_CVXPYLAYERS]
    run = subprocess.run(program, capture_output=True, text=True)
    assert run.stdout.split() == ["optimal", "optimal"]
    assert "SolverError" in run.stderr and "rsvm-torch[cvxpylayers]" in run.stderr


def test_cross_validation_restores_the_generator_of_an_apple_gpu(monkeypatch):
    apple = mock.Mock(is_available=lambda: True, device_count=lambda: 1)
    apple.current_accelerator.return_value = torch.device("mps")
    monkeypatch.setattr(trainings, "torch", mock.Mock(wraps=torch, accelerator=apple))
    old_fork = partial(torch.random.fork_rng, device_type="cuda")  # as before torch 2.13
    monkeypatch.setattr(torch.random, "fork_rng", old_fork)
    monkeypatch.setattr(torch.mps, "get_rng_state", lambda device: "before")
    monkeypatch.setattr(torch.mps, "set_rng_state", restore := mock.Mock())
    cross_validate(module, DATASET, {"lam": [1.0]}, cv=2, max_epochs=1, **QUIET)
    restore.assert_called_with("before", 0)
