"""``judge_labels``, on another model's probabilities; and classes that only the checks reveal."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict
from sklearn.neighbors import KNeighborsClassifier

from rsvm_torch import ConicClassifier, ConicSVCCV, judge_labels

RANDOM = np.random.default_rng(0)
NAMES = np.array(["cat", "dog", "fox"])
INDEX = np.arange(600) % 3
TRUTH = NAMES[INDEX]
X = 3 * np.eye(3)[INDEX] + RANDOM.normal(size=(600, 3))
Y = np.where((TRUTH == "cat") & (RANDOM.random(600) < 0.45), "dog", TRUTH)


def held_out(model=None):
    return cross_val_predict(model or LogisticRegression(), X, Y, method="predict_proba")


@pytest.mark.parametrize("model", [LogisticRegression(), KNeighborsClassifier(15)])
def test_it_finds_counts_and_corrects_wrong_labels(model):
    is_wrong = Y != TRUTH
    first = judge_labels(Y, held_out(model))
    assert roc_auc_score(is_wrong, first.suspect_scores) > 0.8
    assert first.noise_rate_interval.tolist() == [0, 1]

    asked = first.rows_to_check(100)
    second = judge_labels(Y, held_out(model), np.where(np.isin(range(600), asked), TRUTH, None))
    low, high = second.noise_rate_interval
    assert low < is_wrong.mean() < high < low + 0.15
    assert np.mean(second.suggested_labels != TRUTH) < is_wrong.mean() / 2
    assert not set(second.rows_to_check(100)) & set(asked)


def test_named_columns_and_unlabelled_rows():
    probabilities = held_out()
    y = np.where(np.arange(600) < 10, None, Y)
    plain = judge_labels(y, probabilities)
    named = judge_labels(y, pd.DataFrame(probabilities[:, ::-1], columns=NAMES[::-1]))
    np.testing.assert_allclose(named.label_probabilities, plain.label_probabilities)
    np.testing.assert_allclose(plain.label_probabilities[:10], probabilities[:10])
    assert np.isnan(plain.suspect_scores).sum() == 10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda own: own[:, :2], "a column for each of the 3 classes"),
        (lambda own: own[1:], "each of the 600 labels"),
        (lambda own: own[:, 0], "shape"),
        (np.log, r"lie in \[0, 1\]"),
        (lambda own: own * np.nan, "NaN"),
        (lambda own: own / 2, "must be 1"),
    ],
)
def test_what_is_no_probability_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        judge_labels(Y, change(held_out()))


def test_half_of_the_rows_to_check_are_random():
    """A rule's confident mistakes would never be asked about otherwise."""
    is_sure = np.arange(600) >= 120
    probabilities = np.where(is_sure[:, None], np.eye(3)[INDEX], 1 / 3)
    assert 0.3 < is_sure[judge_labels(INDEX, probabilities).rows_to_check(100)].mean() < 0.55


@pytest.mark.parametrize("kind", [ConicSVCCV, ConicClassifier])
@pytest.mark.parametrize("truth", [TRUTH, INDEX])
def test_a_verified_label_may_be_a_new_class(kind, truth):
    y = np.where(INDEX == 0, truth[1], truth)
    model = kind().fit(X, y, verified_labels=np.where(np.arange(600) < 90, truth, None))
    assert model.classes_.tolist() == truth[:3].tolist()
    assert model.score(X, truth) > 0.9


def test_a_misspelt_class_and_a_marker_are_refused():
    probabilities = held_out()
    with pytest.raises(ValueError, match=r"'Dogs', which is no class of y. Was 'dog' meant"):
        judge_labels(Y, probabilities, ["Dogs"] + [None] * 599)
    for y, marker in [(Y, ""), (Y, "nan"), (Y, 1), (INDEX, -1), (INDEX, 0.5), (INDEX, "1")]:
        with pytest.raises(ValueError, match=r"verified_labels\[0\].*cannot be a new one"):
            judge_labels(y, probabilities, [marker] + [None] * 599)
