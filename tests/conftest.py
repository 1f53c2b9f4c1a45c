import os

import pytest
import torch

os.environ.setdefault("MPLBACKEND", "Agg")
if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already share the cores
    torch.set_num_threads(1)


@pytest.fixture(params=["compiled", "torch"])
def engine(request, monkeypatch):
    """Run a test on both engines. The torch one serves large problems, shards and GPUs."""
    if request.param == "torch":
        monkeypatch.setattr("rsvm_torch.solvers.native.MOST_COMPILED_WORK", 0)
