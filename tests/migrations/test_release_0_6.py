"""What release 0.6 stored still opens, and predicts as it did."""

import json
import pickle
import shutil

import networks
import numpy as np
import pandas as pd
import pytest
import torch
from locations import FIXTURES
from networks import X, y
from raw_rows import opinions
from reviews import review
from workbooks import as_text

from rsvm_torch import (
    ConicClassifier,
    ConicFewShotHead,
    ConicLoss,
    ConicSVC,
    ConicSVCCV,
    ConicSVMHead,
)
from rsvm_torch.lightning import ConicSVMModule

FOLDER = FIXTURES / "release_0_6"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pkl").read_bytes())


def both_forms(name, new):
    new.load_state_dict(torch.load(FOLDER / f"{name}.pt"))
    return new, unpickled(name)


def assert_as_expected(found, name):
    torch.testing.assert_close(found, torch.tensor(EXPECTED[name]), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(
    ("name", "kind"), [("estimator_cv", ConicSVCCV), ("estimator_kernel", ConicSVC)]
)
def test_an_estimator(name, kind):
    rows = EXPECTED["rows"]
    for model in (kind.load(FOLDER / f"{name}.npz"), unpickled(name)):
        np.testing.assert_allclose(model.decision_function(rows), EXPECTED[name])
        if kind is ConicSVCCV:
            expected = EXPECTED["estimator probabilities"]
            np.testing.assert_allclose(model.predict_proba(rows), expected)


def test_a_nonlinear_classifier_of_a_table_with_every_kind_of_column():
    expected = EXPECTED["table"]
    rows = pd.DataFrame(expected["rows"])
    for model in (ConicClassifier.load(FOLDER / "classifier_table"), unpickled("classifier")):
        np.testing.assert_allclose(model.predict_proba(rows), expected["probabilities"])
        assert model.columns_ == expected["columns"] and model.blend_ == expected["blend"]
        overall = [model.accuracy_, *model.accuracy_interval_]
        by_class = [*model.precision_, *model.recall_]
        assert [*overall, *by_class, *model.threshold_for(0.9)] == expected["estimates"]
        assert model.rows_to_check(5).tolist() == expected["check"]


def test_a_fine_tuned_classifier_with_a_prompt():
    model = ConicClassifier.load(FOLDER / "classifier_texts")
    np.testing.assert_allclose(model.predict_proba(opinions(4)[0]), EXPECTED["texts"], atol=1e-4)
    assert model.encoder.prompt == "film "


def test_a_loss():
    for loss in both_forms("loss", ConicLoss()):
        assert_as_expected(loss(X[:, :3], y), "loss")


def test_a_head():
    for head in both_forms("head", ConicSVMHead(5, 3)):
        assert_as_expected(head(X[:5]), "head")
        assert_as_expected(head.loss(X, y), "head loss")


def test_a_few_shot_head():
    for head in both_forms("few_shot", ConicFewShotHead()):
        assert_as_expected(head(X[:15], y[:15], X[15:20]), "few shot")


def test_a_module():
    path = FOLDER / "module.ckpt"
    loaded = ConicSVMModule.load_from_checkpoint(path, backbone=networks.backbone())
    for module in (loaded, unpickled("module")):
        assert_as_expected(module(X[:5]), "module")
        assert_as_expected(module.predict_proba(X[:5]), "module probabilities")


def checks_after_review(table, *options):
    review(table, "--label", "queue", "--out", table, *options)
    result = as_text(str(table)).set_index("ticket")
    checks = result.verified_label + result.get("check_status", "")
    return checks[checks != ""].to_dict()


def test_a_result_and_its_answers(tmp_path):
    table = shutil.copy(FOLDER / "reviewed.csv", tmp_path)
    assert checks_after_review(table, "--verified", FOLDER / "answers.json") == EXPECTED["answers"]


def test_answers_that_were_set_aside_count_again(tmp_path):
    shutil.copy(FOLDER / "reviewed.aside.json", tmp_path)
    found = checks_after_review(shutil.copy(FOLDER / "reviewed.csv", tmp_path))
    assert found == {ticket: EXPECTED["answers"][ticket] for ticket in EXPECTED["set aside"]}
