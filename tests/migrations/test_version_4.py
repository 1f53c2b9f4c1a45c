"""What release 0.4 stored still opens, and predicts as it did."""

import json

import numpy as np
import pytest
import torch
from locations import FIXTURES
from networks import X, y
from reviews import review
from sklearn.datasets import load_iris
from stored import loss_with_state_of, opened
from workbooks import as_text

EXPECTED = json.loads((FIXTURES / "expected_v4.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


@pytest.mark.parametrize("name", ["estimator_v4_cv.npz", "estimator_v4_cv.pkl"])
def test_an_estimator_with_two_codes_in_a_column_and_verified_labels(name):
    model = opened(name)
    expected = EXPECTED["estimator"]
    rows = load_iris().data
    rows[::30, 2] = 998
    rows[15::45, 2] = 999
    rows[::45, 0] = np.nan
    np.testing.assert_allclose(model.predict_proba(rows[::15]), expected["probabilities"])
    np.testing.assert_allclose(model.label_probabilities_[::15], expected["labels"])
    assert model.rows_to_check(5).tolist() == expected["check"]
    assert [model.noise_rate_, *model.noise_rate_interval_] == expected["noise"]


@pytest.mark.parametrize("name", ["loss_v4.pkl", "loss_v4_state.pt"])
def test_a_loss_keeps_its_widths_under_todays_formula(name):
    assert opened(name)(X[:, :3], y) == loss_with_state_of("loss_v4_state.pt")(X[:, :3], y)


@pytest.mark.parametrize("name", ["head_v4.pkl", "head_v4_state.pt", "module_v4.ckpt"])
def test_a_network_predicts(name):
    expected = EXPECTED[name.partition("_")[0]]
    torch.testing.assert_close(opened(name)(X[:5]), torch.tensor(expected))


def test_saved_answers_find_their_rows(tmp_path):
    file = FIXTURES / "answers_v1.json"
    out = tmp_path / "out.csv"
    review(FIXTURES / "reviewed_v4.csv", "--label", "queue", "--verified", file, "--out", out)
    verified = as_text(str(out)).verified_label
    answers = json.loads(file.read_text("utf-8"))["answers"]
    expected = {answer["row"] - 2: answer["verified_label"] for answer in answers}
    assert verified[verified != ""].to_dict() == expected and len(expected) == 8
