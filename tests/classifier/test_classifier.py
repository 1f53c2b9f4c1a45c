"""``ConicClassifier`` with a frozen encoder or none."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
from raw_rows import colours, opinions, orders
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from rsvm_torch import ConicClassifier, ConicSVCCV
from rsvm_torch.classifier import prediction
from rsvm_torch.datasets import flip_labels
from rsvm_torch.plots import plot_confusions


@parametrize_with_checks([ConicClassifier()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix, np.ndarray.tolist])
def test_without_the_kernel_a_matrix_gets_the_linear_estimators_model(form):
    X, truth = load_iris(return_X_y=True)
    y = flip_labels(truth, 0.2, random_state=0)
    model = ConicClassifier(kernel="linear").fit(form(X), y)
    linear = ConicSVCCV().fit(X, y)
    np.testing.assert_allclose(model.predict_proba(form(X)), linear.predict_proba(X))
    np.testing.assert_allclose(model.suspect_scores_, linear.suspect_scores_)
    assert model.rows_to_check(20).tolist() == linear.rows_to_check(20).tolist()
    assert model.accuracy_ is model.accuracy_interval_ is None
    assert 0.7 < model.agreement_ < 0.85 < model.score(form(X), truth)


@pytest.mark.parametrize("form", [list, tuple, np.array, pd.Series, pl.Series, iter])
def test_texts_come_in_any_sequence_and_may_be_single_words(form):
    texts = ["invoice", "parcel", "refund", "courier"] * 10
    model = ConicClassifier().fit(form(texts), [1, 2] * 20)
    assert model.predict(form(["a parcel came", "my invoice.png"])).tolist() == [2, 1]
    assert model.predict(["refund.jpg"]).tolist() == [1]
    assert model.predict_proba([None, ""]).max() < 0.7


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas])
def test_a_table_uses_every_kind_of_column_and_finds_them_by_name(form):
    (table, y), (new, truth) = orders(), orders(seed=1)
    model = ConicClassifier().fit(form(table), y)
    shuffled = new[["shop", "price", "note"]].assign(other=1)
    assert model.score(form(shuffled), truth) > 0.95
    assert (model.predict(new.to_numpy()) == model.predict(new)).all()
    assert model.predict_proba(new[:1]) == pytest.approx(model.predict_proba(new)[:1])
    with pytest.raises(ValueError, match="lacks the columns 'price'"):
        model.predict(new.drop(columns="price"))


def test_warnings_name_the_tables_own_columns():
    table, y = orders()
    table.loc[::10, "price"] = -999
    with pytest.warns(UserWarning, match=r"-999 in column 'price'\.$"):
        model = ConicClassifier().fit(table, y)
    with pytest.warns(UserWarning, match="Row 0: 'cheap' in column 'price'"):
        model.predict(table[:1].assign(price="cheap"))


def test_pictures_are_the_same_as_paths_images_arrays_or_a_column(image_model, tmp_path):
    images, y = colours()
    paths = [tmp_path / f"{k}.png" for k in range(len(y))]
    for image, path in zip(images, paths, strict=True):
        image.save(path)
    model = ConicClassifier(image_model).fit(images, y)
    assert model.score(paths, y) == 1
    forms = list(map(str, paths)), np.stack(images), pd.DataFrame({"photo": paths})
    for form in (*forms, [path.read_bytes() for path in paths]):
        np.testing.assert_allclose(model.predict_proba(form), model.predict_proba(images), 1e-3)

    paths[3].write_text("no picture")
    for use in (model.predict, lambda X: model.fit(X, y)):
        with pytest.raises(ValueError, match=r"3\.png: it is not a picture"):
            use(paths)
    with pytest.raises(ValueError, match="need an encoder"):
        ConicClassifier().fit(images, y)


def test_predictions_do_not_depend_on_the_pieces(text_model, monkeypatch, embedding_cache):
    texts, y, _ = opinions()
    texts[5] = ""
    model = ConicClassifier(text_model).fit(texts, y)
    whole = model.predict_proba(texts)
    monkeypatch.setattr(prediction, "PIECE_ROWS", 5)
    np.testing.assert_allclose(model.predict_proba(texts), whole, atol=1e-4)
    assert not embedding_cache.exists()


@pytest.mark.parametrize("missing", [None, np.nan, pd.NA])
def test_unlabelled_rows_are_predicted_and_not_trained_on(missing):
    X, truth = load_iris(return_X_y=True)
    y = truth.astype(object)
    y[::3] = missing
    model = ConicClassifier().fit(X, y)
    alone = ConicClassifier().fit(np.delete(X, np.s_[::3], 0), np.delete(truth, np.s_[::3]))
    np.testing.assert_allclose(model.label_probabilities_[::3], alone.predict_proba(X[::3]))
    assert model.classes_.dtype.kind == "i"
    assert np.isnan(model.suspect_scores_).tolist() == [True, False, False] * 50
    assert sorted(model.rows_to_check(150)) == [k for k in range(150) if k % 3]
    plot_confusions(model)


def test_verified_rows_without_labels_serve_as_a_test_set():
    X, truth = load_iris(return_X_y=True)
    is_clean = np.arange(150) % 3 == 0
    y, verified = np.where(is_clean, np.nan, truth), np.where(is_clean, truth, np.nan)
    model = ConicClassifier().fit(X, y, verified)
    low, high = model.accuracy_interval_
    assert 0.8 < low < model.accuracy_ <= high <= 1
    assert (model.label_probabilities_[is_clean].max(1) == 1).all()


def test_the_estimate_and_the_probabilities_hold_against_the_true_labels():
    misses, is_covered, overconfidence = [], [], []
    for seed in range(6):
        random = np.random.default_rng(seed)
        truth = random.integers(3, size=4600)
        X = 1.7 * np.eye(3, 6)[truth] + random.normal(size=(4600, 6))
        y = np.where((truth == 0) & (random.random(4600) < 0.6), 1, truth)[:600]
        model = ConicClassifier().fit(X[:600], y)
        is_checked = np.isin(np.arange(600), model.rows_to_check(100))
        model.fit(X[:600], y, np.where(is_checked, truth[:600], np.nan))
        accuracy = model.score(X[600:], truth[600:])
        low, high = model.accuracy_interval_
        assert high - low < 0.18 and model.agreement_ < accuracy - 0.08
        misses.append(abs(model.accuracy_ - accuracy))
        is_covered.append(low <= accuracy <= high)
        overconfidence.append(abs(model.predict_proba(X[600:]).max(1).mean() - accuracy))
    assert np.mean(misses) < 0.035 and sum(is_covered) >= 5 and np.mean(overconfidence) < 0.05


def test_a_grid_search_over_texts(text_model):
    texts, _, truth = opinions(60)
    search = GridSearchCV(ConicClassifier(), {"encoder": [None, text_model]}, cv=2)
    assert search.fit(texts, truth).cv_results_["mean_test_score"].min() > 0.9


def test_class_weights_go_by_the_classes_names():
    random = np.random.default_rng(0)
    y = np.where(np.arange(300) < 30, "rare", "usual")
    X = (y == "rare")[:, None] + random.normal(size=(300, 2))
    plain, weighted = (ConicClassifier(class_weight=own).fit(X, y) for own in (None, {"rare": 9}))
    assert np.sum(weighted.predict(X) == "rare") > 2 * np.sum(plain.predict(X) == "rare")


TEXTS = ["good film", "bad film"] * 5


@pytest.mark.parametrize(
    ("options", "X", "y", "message"),
    [
        ({}, "one text", [0, 1] * 4, "a list of texts.*got one str"),
        ({}, TEXTS, [0, 1], "10 rows, and 2 labels"),
        ({}, TEXTS, [None] * 10, "has no labels"),
        ({}, TEXTS, ["a", None] * 5, "one class, 'a'"),
        ({}, TEXTS, ["a", 1] * 5, "mixes text"),
        ({}, [""] * 10, [0, 1] * 5, "Every item of X is empty"),
        ({}, [], [0, 1], "no rows"),
        ({}, pd.DataFrame({"id": range(10)}), [0, 1] * 5, "no column to learn from: 'id' is an ID"),
        ({"encoder": "auto"}, [Path("gone.png")] * 10, [0, 1] * 5, "not found, such as 'gone.png'"),
        ({"fine_tune": True}, TEXTS, [0, 1] * 5, "needs an encoder"),
        ({"fine_tune": True, "encoder": "auto"}, np.eye(10), [0, 1] * 5, "nothing to fine-tune"),
        ({"encoder": 3}, TEXTS, [0, 1] * 5, "encoder must be"),
        ({"epochs": 0}, TEXTS, [0, 1] * 5, "epochs must be"),
        ({"class_weight": {2: 1}}, TEXTS, [0, 1] * 5, r"class_weight names \[2\]"),
    ],
)
def test_bad_input_is_named_and_leaves_the_old_model(options, X, y, message):
    model = ConicClassifier().fit(TEXTS, ["yes", "no"] * 5).set_params(**options)
    with pytest.raises((ValueError, TypeError), match=message):
        model.fit(X, y)
    assert model.predict(["bad"]).tolist() == ["no"]


def test_without_an_encoder_no_extra_is_needed(tmp_path):
    program = """
import sys
class WithoutExtras:
    def find_spec(self, name, *_):
        if name in ("transformers", "sentence_transformers", "pandas", "PIL"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, WithoutExtras())
from rsvm_torch import ConicClassifier
ConicClassifier().fit(["good film", "bad film"] * 5, [1, 0] * 5).save("model")
assert ConicClassifier.load("model").predict(["good"]) == 1
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=tmp_path)


def test_a_new_text_may_lack_the_words_that_every_training_text_had():
    topics = ["my parcel is late", "charged twice", "please refund"]
    texts = [f"{topic}, order {number}" for number in range(100) for topic in topics]
    model = ConicClassifier().fit(texts, ["delivery", "billing", "billing"] * 100)
    assert model.predict([*topics, "refund"]).tolist() == ["delivery"] + ["billing"] * 3
