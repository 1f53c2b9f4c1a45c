"""What release 0.5 stored still opens, and predicts as it did."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from locations import FIXTURES
from networks import X, y
from raw_rows import colours
from reviews import review
from stored import opened
from workbooks import as_text

from rsvm_torch import ConicClassifier

EXPECTED = json.loads((FIXTURES / "expected_v5.json").read_text())
EXPECTED |= json.loads((FIXTURES / "expected_v5_objects.json").read_text())
ROWS = pd.DataFrame(EXPECTED["table"]["rows"])
ROUNDING = 1e-4  # of an encoder, which computes in float32

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")


def test_a_fine_tuned_classifier_of_texts_numbers_dates_and_categories():
    model = ConicClassifier.load(FIXTURES / "classifier_v1_table")
    expected = EXPECTED["table"]
    np.testing.assert_allclose(model.predict_proba(ROWS), expected["probabilities"], atol=ROUNDING)
    assert model.classes_.tolist() == expected["classes"]
    assert [model.accuracy_, *model.accuracy_interval_] == expected["accuracy"]
    assert model.rows_to_check(5).tolist() == expected["check"]


def test_a_fine_tuned_classifier_of_pictures():
    model = ConicClassifier.load(FIXTURES / "classifier_v1_pictures")
    found = model.predict_proba(colours(4)[0])
    np.testing.assert_allclose(found, EXPECTED["pictures"], atol=ROUNDING)


def test_a_pickled_classifier():
    np.testing.assert_allclose(opened("classifier_v1.pkl").predict_proba(ROWS), EXPECTED["pickle"])


@pytest.mark.parametrize("name", ["loss_v5.pkl", "loss_v5_state.pt"])
def test_a_loss_keeps_its_values(name):
    assert opened(name)(X[:, :3], y).item() == pytest.approx(EXPECTED["loss"])


@pytest.mark.parametrize("name", ["head_v5.pkl", "head_v5_state.pt"])
def test_a_head_predicts_and_trains_as_it_did(name):
    head = opened(name)
    torch.testing.assert_close(head(X[:5]), torch.tensor(EXPECTED["head"]))
    assert head.loss(X, y).item() == pytest.approx(EXPECTED["head loss"], rel=1e-5)


@pytest.mark.parametrize("name", ["module_v5.pkl", "module_v5.ckpt"])
def test_a_module_predicts(name):
    torch.testing.assert_close(opened(name)(X[:5]), torch.tensor(EXPECTED["module"]))


def test_a_result_and_its_answers_keep_every_kind_of_check(tmp_path):
    file = FIXTURES / "answers_v2.json"
    out = tmp_path / "out.csv"
    review(FIXTURES / "reviewed_v5.csv", "--label", "queue", "--verified", file, "--out", out)
    result = as_text(str(out)).set_index("ticket")
    records = result[["label_when_checked", "verified_label", "check_status"]]
    assert {k: row.tolist() for k, row in records.iterrows() if any(row)} == EXPECTED["checks"]


@pytest.mark.parametrize("day", ["%Y-%m-%d", "%m/%d/%Y", "%d %b %Y"])
def test_an_old_classifier_reads_each_file_by_its_own_spelling(day):
    model = ConicClassifier.load(FIXTURES / "classifier_v1_table")
    rows = pd.concat([ROWS, ROWS[:1].assign(day="25.12.2024")], ignore_index=True)
    respelled = rows.assign(
        price=rows.price.map("{:.4f}".format).str.replace(".", ","),
        day=pd.to_datetime(rows.day, dayfirst=True).dt.strftime(day),
    )
    found = model.predict_proba(respelled)[:-1]
    np.testing.assert_allclose(found, EXPECTED["table"]["probabilities"], atol=ROUNDING)


@pytest.mark.parametrize("has_marks", [True, False])
def test_old_answers_on_an_hourly_log_find_their_rows_where_those_can_be_told(tmp_path, has_marks):
    """Their keys take 14 March 21:00 and 21 March 14:00 for one."""
    table = as_text(str(FIXTURES / "log_v5.csv"))
    file = FIXTURES / "log_answers_v2.json"
    answers = json.loads(file.read_text())["answers"]
    expected = {table.time[own["row"] - 2]: own["verified_label"] for own in answers}
    table = table if has_marks else table.iloc[:, :3]
    for n_deleted in (0, 100):
        table.sample(len(table) - n_deleted, random_state=0).to_csv(tmp_path / "t.csv", index=False)
        out = tmp_path / f"{n_deleted}.csv"
        review(tmp_path / "t.csv", "--label", "event", "--verified", file, "--out", out)
        found = as_text(str(out)).set_index("time").verified_label
        assert found[found != ""].to_dict().items() <= expected.items()
        if has_marks or not n_deleted:
            assert sum(found != "") > 0.8 * len(expected.keys() & set(found.index))
