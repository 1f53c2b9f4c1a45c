"""Labels in Python follow the commands' rules, and none lands on another row."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from rsvm_torch import ConicClassifier, ConicSVC, ConicSVCCV, judge_labels

TRUTH = pd.Series(["billing", "delivery"] * 40, dtype=object)
TABLE = pd.DataFrame({"size": 8.0 * (TRUTH == "billing") + np.sin(np.arange(80))})


@pytest.mark.parametrize("convert", [list, np.array, pd.Series, pd.Categorical])
def test_blanks_are_no_labels_and_spellings_are_one_class(convert):
    y = convert(["", " ", "billing ", "Delivery", *TRUTH[4:]])
    verified = ["BILLING", "", *[None] * 78]
    with pytest.warns(UserWarning, match="one class: 'Delivery' and 'delivery'"):
        model = ConicClassifier().fit(TABLE, y, verified)
    assert model.classes_.tolist() == ["billing", "delivery"]
    assert model.suggested_labels_.tolist() == TRUTH.tolist()
    assert np.isnan(model.suspect_scores_).nonzero()[0].tolist() == [0, 1]
    assert model.score(TABLE, y) == 1


@pytest.mark.parametrize("truth", [TRUTH, 1.0 * (TRUTH == "billing")], ids=["text", "numbers"])
def test_score_skips_the_rows_with_no_label(truth):
    model = ConicClassifier().fit(TABLE, truth.where(truth.index >= 10))
    y = truth.where(truth.index < 4)
    y[0] = truth[1]
    assert model.score(TABLE, y) == 0.75
    assert model.score(TABLE, y, sample_weight=[3] + [1] * 79) == 0.5
    with pytest.raises(ValueError, match="no labels to score"):
        model.score(TABLE, [None] * 80)


@pytest.mark.parametrize("estimator", [ConicClassifier, ConicSVCCV])
@pytest.mark.parametrize("name", ["y", "verified_labels", "groups"])
def test_a_column_in_another_order_is_refused_with_a_remedy_that_works(name, estimator):
    X = TABLE.sample(frac=1, random_state=0)
    columns = {"y": TRUTH, "verified_labels": TRUTH[:20].reindex(TRUTH.index)}
    columns["groups"] = TRUTH.index.to_series() // 4
    aligned = {key: column.loc[X.index] for key, column in columns.items()}
    with pytest.raises(ValueError, match=rf"{name} has the index of X.*{name}.loc\[X.index\]"):
        estimator().fit(X, **aligned | {name: columns[name]})
    assert (estimator().fit(X, **aligned).suggested_labels_ == aligned["y"]).all()


def test_the_other_entry_points_refuse_that_too_but_take_an_unrelated_index():
    X, reversed_y = TABLE[::-1], TRUTH[::-1]
    for attempt in (
        lambda: ConicSVC().fit(X, TRUTH),
        lambda: ConicSVC().fit(X, reversed_y).score(X, TRUTH),
        lambda: ConicClassifier().fit(X, reversed_y).score(X, TRUTH),
        lambda: judge_labels(reversed_y, np.full((80, 2), 0.5), TRUTH),
    ):
        with pytest.raises(ValueError, match="in another order"):
            attempt()
    part = X[:60]
    assert ConicSVC().fit(part, reversed_y[:60].reset_index(drop=True)).score(TABLE, TRUTH) == 1


def test_a_misspelt_check_is_refused_and_a_like_class_stays_possible():
    verified = ["biling", *[None] * 79]
    with pytest.raises(ValueError, match="Was 'billing' meant"):
        ConicClassifier().fit(TABLE, TRUTH, verified)
    assert "biling" in ConicClassifier().fit(TABLE, ["biling", *TRUTH[1:]], verified).classes_


def test_ids_as_labels_and_a_lazy_frame_are_refused():
    with pytest.raises(ValueError, match="80 classes in 80 labelled rows"):
        ConicClassifier().fit(TABLE, [f"T{k}" for k in range(80)])
    with pytest.raises(TypeError, match=r"LazyFrame. Pass X.collect\(\)"):
        ConicClassifier().fit(pl.from_pandas(TABLE).lazy(), TRUTH)


@pytest.mark.parametrize(
    "alone", [[np.nan], pd.Series([np.nan]), pd.Series([pd.NA], dtype="string")]
)
def test_a_missing_text_alone_is_predicted_as_it_is_among_others(alone):
    model = ConicClassifier().fit([f"about {own} case {k % 7}" for k, own in TRUTH.items()], TRUTH)
    expected = model.predict_proba(["about billing", None])[1:]
    np.testing.assert_allclose(model.predict_proba(alone), expected)


def test_mechanical_turks_records_are_no_features():
    records = {
        "HITId": "h",
        "WorkerId": ["a", "b", "c", "d"] * 20,
        "Answer.sure": [1, 1, 2, 3] * 20,
    }
    batch = TABLE.add_prefix("Input.").assign(**records, WorkTimeInSeconds=np.arange(80) % 9)
    model = ConicClassifier().fit(batch, TRUTH)
    assert model.score(batch[["Input.size"]], TRUTH) == 1


@pytest.mark.parametrize("classes", [["A", "a"], ["a ", "b"]])
def test_a_saved_model_is_scored_on_the_classes_that_it_has(classes):
    truth = np.arange(60) % 2
    X = 8 * truth[:, None] + np.random.default_rng(0).normal(size=(60, 2))
    model = ConicClassifier().fit(X, truth)
    model.classes_ = np.array(classes)  # as 0.5 kept them
    assert model.score(X, model.classes_[truth]) == 1
    assert model.score(X, model.classes_[1 - truth]) == 0
