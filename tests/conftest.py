import os

import pytest
import torch
from devices import pretend_to_find, simulation

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(params=["numpy", "torch"])
def library(request, monkeypatch):
    """Run a test in both array libraries. Torch serves every device but the CPU."""
    if request.param == "torch":
        monkeypatch.setattr("rsvm_torch.support.arrays.NUMPY_DEVICES", ())


@pytest.fixture
def cuda():
    """A real GPU, for what the simulated device cannot show."""
    if not torch.cuda.is_available():
        pytest.skip("needs a CUDA device")
    return torch.device("cuda", 0)


@pytest.fixture(params=["simulated", "cuda"])
def device(request):
    """Run a test on the simulated accelerator, and on a GPU if there is one."""
    if request.param == "cuda":
        yield request.getfixturevalue("cuda")
    else:
        with simulation() as simulated:
            yield simulated


@pytest.fixture
def gpu(device, monkeypatch):
    """The ``device``, which is also the one that a default such as Lightning's finds."""
    pretend_to_find(device, monkeypatch)
    return device


@pytest.fixture
def only_products(monkeypatch):
    """Treat every problem as too large for any square matrix."""
    monkeypatch.setattr("rsvm_torch.solver.rows.DenseRows.most_order", 0)
    monkeypatch.setattr("rsvm_torch.solver.rows.SparseRows.most_order", 0)
    monkeypatch.setattr("rsvm_torch.solver.native.waves.MOST_REDUCED_ROWS", 0)
    monkeypatch.setattr("rsvm_torch.solver.native.choice.MOST_ROWS", 0)


@pytest.fixture(autouse=True)
def embedding_cache(tmp_path, monkeypatch):
    """Keep the tests out of the user's cache."""
    folder = tmp_path / "embedding cache"
    monkeypatch.setenv("RSVM_CACHE", str(folder))
    return folder


@pytest.fixture(scope="session")
def text_model(tmp_path_factory):
    import tiny_models

    return str(tiny_models.text_model(tmp_path_factory.mktemp("text_model")))


@pytest.fixture(scope="session")
def image_model(tmp_path_factory):
    import tiny_models

    return str(tiny_models.image_model(tmp_path_factory.mktemp("image_model")))
