"""What release 0.3 stored still opens, and predicts as it did."""

import json
import shutil

import networks
import numpy as np
import pytest
import scipy.sparse
import torch
from lightning.pytorch.callbacks import LambdaCallback
from locations import FIXTURES
from networks import X, y
from sklearn.datasets import load_iris
from stored import loss_with_state_of, opened

from rsvm_torch import ConicLoss
from rsvm_torch.lightning import cross_validate

EXPECTED = json.loads((FIXTURES / "expected_v3.json").read_text())
EXPECTED |= json.loads((FIXTURES / "expected_v3_objects.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.mark.parametrize("name", ["estimator_v3_cv.npz", "estimator_v3_cv.pkl"])
def test_an_estimator_with_missing_values_and_verified_labels(name):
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


@pytest.mark.parametrize("ending", ["npz", "pkl"])
@pytest.mark.parametrize("name", ["linear", "kernel", "sparse", "cv_two_classes"])
def test_every_kind_of_estimator(name, ending):
    model, rows, expected = (
        opened(f"estimator_v3_{name}.{ending}"),
        load_iris().data,
        EXPECTED[name],
    )
    rows[::30, 2], rows[15::45, 2] = -999, np.nan
    if name == "sparse":
        rows = scipy.sparse.csr_array(np.column_stack([rows, np.eye(50)[np.arange(150) // 3]]))
    np.testing.assert_allclose(model.decision_function(rows[::15]), expected["scores"], rtol=1e-7)
    np.testing.assert_allclose(model.suspect_scores_[::15], expected["suspects"])
    assert model.suggested_labels_[::15].tolist() == expected["suggested"]
    assert np.nan_to_num(model.missing_codes_[:4]).tolist() == expected["codes"]


def test_a_loss_keeps_its_widths_under_todays_formula():
    restored, expected = ConicLoss(torch.ones(3)), EXPECTED["loss"]
    restored.load_state_dict(torch.load(FIXTURES / "loss_v3_state.pt"))
    for loss in (restored, opened("loss_v3.pkl")):
        assert loss.current_width == pytest.approx(expected["width"])
        assert loss(X[:, :3], y) == loss_with_state_of("loss_v3_state.pt")(X[:, :3], y)


def test_a_fixed_width_gives_the_released_values():
    loss, expected = ConicLoss(torch.tensor([1.0, 2.0, 0.5]), width=2.0), EXPECTED["loss"]
    assert loss(X[:, :3], y).item() == pytest.approx(expected["fixed"])
    soft = (X[:, 2:] / 4).softmax(1)
    assert loss(X[:, :3], soft).item() == pytest.approx(expected["fixed soft"])


def test_a_layer_and_a_solution():
    layer, solution = opened("layer_v3.pkl"), opened("solution_v3.pkl")
    np.testing.assert_allclose(layer(X.double(), y).w, EXPECTED["layer"], atol=1e-6)
    np.testing.assert_allclose(solution.w, EXPECTED["layer"], atol=1e-3)


def test_a_folder_of_folds_is_not_trained_again(tmp_path):
    folder, started = shutil.copytree(FIXTURES / "cross_validate_v3", tmp_path / "folds"), []
    search = cross_validate(
        networks.module, networks.DATASET, {"lam": [1.0, 5.0]}, cv=2, max_epochs=1,
        directory=folder, callbacks=[LambdaCallback(on_train_start=lambda *_: started.append(1))],
        **networks.QUIET,
    )  # fmt: skip
    assert search.results == EXPECTED["cross_validate"]
    assert len(started) == 1  # the final fit on all the rows
