"""What release 0.1 stored still opens, and predicts as it did."""

import json
import pickle
import shutil

import networks
import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback
from locations import FIXTURES
from networks import X, y
from sklearn.base import clone
from sklearn.datasets import load_iris

from rsvm_torch import ConicLoss, ConicSVMHead
from rsvm_torch.lightning import cross_validate

EXPECTED = json.loads((FIXTURES / "expected_v1_objects.json").read_text())

# A later scikit-learn warns of any pickle that an earlier one wrote.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def unpickled(name):
    return pickle.loads((FIXTURES / f"{name}.pkl").read_bytes())


def restored(module, name):
    module.load_state_dict(torch.load(FIXTURES / f"{name}_state.pt"))
    return module


@pytest.mark.parametrize("name", ["two_classes", "many_classes", "kernel", "cv", "cv_two_classes"])
def test_pickled_estimators(name):
    model, (rows, labels) = unpickled(f"estimator_v1_{name}"), load_iris(return_X_y=True)
    np.testing.assert_allclose(model.decision_function(rows[::30]), EXPECTED[name], rtol=1e-7)
    assert isinstance(model.solution_.w, torch.Tensor) and (model.solution_.gap <= 1e-6).all()
    assert clone(model).fit(rows, labels).score(rows, labels) > 0.8


@pytest.mark.parametrize("pickled", [True, False])
def test_heads_predict_and_go_on_training(pickled):
    head = unpickled("head_v1") if pickled else restored(ConicSVMHead(5, 3), "head_v1")
    torch.testing.assert_close(head(X[:5]), torch.tensor(EXPECTED["head"]))
    features = X.clone().requires_grad_()
    head.loss(features, y.roll(1)).backward()
    head.fit(X, y)
    assert features.grad.any() and (head(X).argmax(1) == y).float().mean() > 0.9


@pytest.mark.parametrize("pickled", [True, False])
def test_losses_keep_their_width_and_go_on_training(pickled):
    loss = unpickled("loss_v1") if pickled else restored(ConicLoss(torch.ones(3)), "loss_v1")
    assert loss.current_width == pytest.approx(EXPECTED["loss"]["width"])
    assert loss.weight.tolist() == [1.0, 2.0, 0.5]
    logits = X[:, :3].clone().requires_grad_()
    for _ in range(8):
        loss(logits, y).backward()
    assert logits.grad.any() and logits.grad.isfinite().all()


def test_pickled_layer():
    w = unpickled("layer_v1")(X.double(), 2 * (y == 0) - 1).w
    np.testing.assert_allclose(w.detach(), EXPECTED["layer"], atol=1e-6)


def test_pickled_lightning_module():
    model = unpickled("module_v1")
    torch.testing.assert_close(model(X[:5]), torch.tensor(EXPECTED["module"]))
    networks.trainer().fit(model, networks.loader(), networks.loader())
    assert (model(X).argmax(1) == y).float().mean() > 0.9


def test_a_folder_of_folds_is_not_trained_again(tmp_path):
    folder, started = shutil.copytree(FIXTURES / "cross_validate_v1", tmp_path / "folds"), []
    search = cross_validate(
        networks.module, networks.DATASET, {"lam": [1.0, 5.0]}, cv=2, max_epochs=1,
        directory=folder, callbacks=[LambdaCallback(on_train_start=lambda *_: started.append(1))],
        **networks.QUIET,
    )  # fmt: skip
    assert search.results == EXPECTED["cross_validate"]
    assert len(started) == 1  # the final fit on all the rows
