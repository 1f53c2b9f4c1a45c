"""What release 0.2 pickled still opens, and predicts as it did."""

import json
import pickle

import networks
import numpy as np
import pytest
import scipy.sparse
import torch
from locations import FIXTURES
from networks import X, y
from sklearn.base import clone
from sklearn.datasets import load_iris

from rsvm_torch import ConicLoss

EXPECTED = json.loads((FIXTURES / "expected_v2_objects.json").read_text())

# A later scikit-learn warns of any pickle that an earlier one wrote.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def unpickled(name):
    return pickle.loads((FIXTURES / f"{name}.pkl").read_bytes())


@pytest.mark.parametrize("name", ["codes", "sparse", "kernel_codes", "cv", "cv_two_classes"])
def test_pickled_estimators(name):
    model, (rows, labels) = unpickled(f"estimator_v2_{name}"), load_iris(return_X_y=True)
    rows[::30, 2] = -999
    if model.n_features_in_ > 4:
        rows = scipy.sparse.csr_array(np.column_stack([rows, np.eye(50)[np.arange(150) // 3]]))
    some, expected = rows[::15], EXPECTED[name]
    np.testing.assert_allclose(model.decision_function(some), expected["scores"], rtol=1e-7)
    if "probabilities" in expected:
        np.testing.assert_allclose(model.predict_proba(some), expected["probabilities"], rtol=1e-7)
    assert clone(model).fit(rows, labels).score(rows, labels) > 0.8


def test_a_pickled_head_predicts_and_goes_on_training():
    head, features = unpickled("head_v2"), X.clone().requires_grad_()
    torch.testing.assert_close(head(X[:5]), torch.tensor(EXPECTED["head"]["logits"]))
    head.loss(features, y.roll(1)).backward()
    head.fit(X, y)
    assert features.grad.any() and (head(X).argmax(1) == y).float().mean() > 0.9


def test_a_pickled_loss_keeps_its_widths():
    loss = unpickled("loss_v2")
    assert loss.current_width == pytest.approx(EXPECTED["loss"]["width"])
    today = ConicLoss(loss.weight)
    today.load_state_dict(loss.state_dict())
    assert loss(X[:, :3], y) == today(X[:, :3], y)


def test_pickled_layer():
    np.testing.assert_allclose(unpickled("layer_v2")(X.double(), y).w, EXPECTED["layer"], atol=1e-6)


def test_pickled_lightning_module():
    model = unpickled("module_v2")
    torch.testing.assert_close(model(X[:5]), torch.tensor(EXPECTED["module"]))
    networks.trainer().fit(model, networks.loader(), networks.loader())
    assert networks.accuracy(model) > 0.9
