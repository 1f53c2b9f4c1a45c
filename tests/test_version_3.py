"""What release 0.3 stored still opens, and predicts as it did."""

import json
import pickle
from pathlib import Path

import networks
import numpy as np
import pytest
import torch
from networks import X, y
from sklearn.datasets import load_iris

from rsvm_torch import ConicSVCCV, ConicSVMHead
from rsvm_torch.lightning import ConicSVMModule

FIXTURES = Path(__file__).parent / "fixtures"
EXPECTED = json.loads((FIXTURES / "expected_v3.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def opened(name):
    path = FIXTURES / name
    if path.suffix == ".npz":
        return ConicSVCCV.load(path)
    if path.suffix == ".ckpt":
        return ConicSVMModule.load_from_checkpoint(path, backbone=networks.backbone())
    if path.suffix == ".pt":
        (head := ConicSVMHead(5, 3)).load_state_dict(torch.load(path))
        return head
    return pickle.loads(path.read_bytes())


@pytest.mark.parametrize("name", ["estimator_v3_cv.npz", "estimator_v3_cv.pkl"])
def test_an_estimator_with_gaps_and_verified_labels(name):
    model, rows, expected = opened(name), load_iris().data, EXPECTED["estimator"]
    rows[::30, 2], rows[15::45, 2], rows[::45, 0] = -999, np.nan, np.nan
    np.testing.assert_allclose(model.predict_proba(rows[::15]), expected["chances"], rtol=1e-7)
    np.testing.assert_allclose(model.label_probabilities_[::15], expected["labels"])
    assert model.rows_to_check(5).tolist() == expected["check"]
    assert model.blend_ == expected["blend"]


@pytest.mark.parametrize("name", ["head_v3.pkl", "head_v3_state.pt"])
def test_a_head_predicts_and_goes_on_from_its_step(name):
    head = opened(name)
    torch.testing.assert_close(head(X[:5]), torch.tensor(EXPECTED["head"]))
    head.loss(X.clone().requires_grad_(), y).backward()
    assert head.steps == 10


@pytest.mark.parametrize("name", ["module_v3.pkl", "module_v3.ckpt"])
def test_a_module_predicts_and_keeps_its_settings(name):
    model = opened(name)
    torch.testing.assert_close(model(X[:5]), torch.tensor(EXPECTED["module"]))
    assert model.configure_optimizers().param_groups[0]["lr"] == 0.02
    assert model.head.solve_every == 4
