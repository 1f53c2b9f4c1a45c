"""What each column is taken for, and how a user overrules that."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import torch
from reviews import printed_commands, refusal, review, run_printed
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer

from rsvm_torch import ConicClassifier
from rsvm_torch.__main__ import main
from rsvm_torch.classifier.columns import Featuriser
from rsvm_torch.classifier.tables import from_frame, typed

random = np.random.default_rng(0)
N = 160
BRANCH = random.integers(1, 9, N)
SECONDS = random.integers(86_400, size=N)
VECTORS = random.normal(size=(N, 4))
RISING = np.cumsum(random.integers(1, 40, N))
SHUFFLED = random.permutation(RISING)
TOPICS, ENDINGS = ["refund", "fee", "parcel", "box"], ["help", "status", "today", "wrong"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas, "parquet"])
@pytest.mark.parametrize(
    ("kind", "column", "y"),
    [
        ("category", pd.Categorical(BRANCH), BRANCH % 2),
        ("time", pd.to_timedelta(SECONDS // 200, "D"), SECONDS > 40_000),
        ("time", pd.to_datetime(SECONDS, unit="s").time, abs(SECONDS - 43_200) > 20_000),
        ("vector", list(VECTORS), VECTORS[:, 1] > VECTORS[:, 2]),
    ],
)
def test_a_frame_keeps_its_types(form, kind, column, y):
    frame = pd.DataFrame({"x": column, "noise": VECTORS[:, 0]})
    if form == "parquet":
        frame.assign(y=y).to_parquet("t.parquet")
        main(["fit", "t.parquet", "--label", "y", "--out", "model"])
        model = ConicClassifier.load("model")
        y = model.classes_[y.astype(int)]
    else:
        if form is pl.from_pandas and kind == "category":  # whose levels are always text
            frame["x"] = frame.x.cat.rename_categories(str)
        frame = form(frame)
        model = ConicClassifier().fit(frame, y)
    assert model.columns_["x"] == kind and model.score(frame, y) > 0.95


@pytest.mark.parametrize(
    ("name", "column", "kind"),
    [
        *((name, 100_000 + RISING, "an ID") for name in ("TICKETID", "invoice")),
        *((name, SHUFFLED, "an ID") for name in ("ticket_no", "TicketNumber", "Order #", "index")),
        ("TICKETID", RISING, "an ID"),
        ("TICKETID", 100_000 + SHUFFLED, "an ID"),
        ("ticket_no", [f"TK {k}" for k in RISING], "an ID"),
        ("store_no", BRANCH, "category"),
        *((name, VECTORS[:, 0], "number") for name in ("Nr", "NO", "index", "ID")),
        ("Nr", BRANCH, "number"),
        ("education_num", BRANCH, "number"),
        ("paid", SHUFFLED, "number"),
        ("income", 1000 + 10 * RISING, "number"),
        ("pressure", 100_000 + SHUFFLED, "number"),
        ("month", pd.period_range("2010-01", periods=N, freq="M"), "date"),
        ("day", 20240101 + BRANCH, "date"),
        ("answer", random.choice(["y", "n", ""], N), "flag"),
        ("sex", random.choice(["f", "m"], N), "category"),
        ("length", random.choice(["4:05", "1:02:03"], N), "category"),
        ("mood", random.choice(["strongly agree", "agree", "strongly disagree"], N), "category"),
        ("vector", list(torch.tensor(VECTORS)), "vector"),
        ("input_ids", VECTORS.astype(int).tolist(), "a tokenizer's output"),
    ],
)
def test_a_column_is_taken_for_what_it_holds(name, column, kind):
    [found] = Featuriser.fit(from_frame(pd.DataFrame({name: column}))).columns
    assert found.kind == kind


def test_short_texts_that_repeat_keep_their_words():
    topics = random.choice(TOPICS, N)
    queries = pd.DataFrame({"query": topics + " " + random.choice(ENDINGS, N)})
    model = ConicClassifier().fit(queries, np.isin(topics, TOPICS[:2]))
    new = pd.DataFrame({"query": [f"{topic} urgent" for topic in TOPICS]})
    assert model.predict(new).tolist() == [True, True, False, False]


def test_lists_that_are_no_vectors_are_named():
    frame = pd.DataFrame({"clicks": [[1] * k for k in BRANCH], "x": VECTORS[:, 0]})
    with pytest.warns(UserWarning, match="'clicks' is left out: it holds lists of different"):
        ConicClassifier().fit(frame, BRANCH % 2)


def test_a_frame_of_numbers_is_its_matrix_and_never_becomes_text(monkeypatch):
    monkeypatch.setattr(typed, "to_cell", None)
    X, y = load_breast_cancer(return_X_y=True)
    X[::7, 3] = np.nan
    frame = pd.DataFrame(X).rename(columns="x{:02}".format)
    expected = ConicClassifier().fit(X, y).predict_proba(X)
    np.testing.assert_allclose(ConicClassifier().fit(frame, y).predict_proba(frame), expected)


def test_kinds_overrule_what_would_be_inferred():
    y = BRANCH % 2
    frame = pd.DataFrame({"zip": 80_330 + BRANCH, "id": SHUFFLED, "hint": y + VECTORS[:, 0]})
    kinds = {"zip": "category", "id": "number", "hint": "ignore"}
    model = clone(ConicClassifier(kinds=kinds)).fit(frame, y)
    assert model.columns_ == kinds | {"hint": "ignored"}
    model.save("model")
    loaded = ConicClassifier.load("model")
    assert loaded.kinds == kinds and loaded.score(frame.drop(columns="hint"), y) == 1


def test_dates_that_never_show_their_order_need_it_said():
    months = random.integers(1, 13, N)
    frame = pd.DataFrame({"sent": [f"01/{month:02}/2024" for month in months]})
    with pytest.raises(ValueError, match=r"column 'sent' has no certain order.*day-first"):
        ConicClassifier().fit(frame, months > 6)
    model = ConicClassifier(kinds={"sent": "day-first"}).fit(frame, months > 6)
    for cells in (["2024-02-01", "2024-10-01"], ["01/02/2024", "01/10/2024"]):
        assert model.predict(pd.DataFrame({"sent": cells})).tolist() == [False, True]

    frame.loc[N] = "31/12/2024"  # a row with no label shows it as well
    unaided = ConicClassifier().fit(frame, [*(months > 6), None])
    np.testing.assert_allclose(unaided.predict_proba(frame), model.predict_proba(frame))


@pytest.mark.parametrize(
    ("kinds", "message"),
    [
        ({"zap": "category"}, "no column 'zap' to give the kind 'category', only 'town', 'x'"),
        ({"town": "categorical"}, "must be one of number, .*; got 'categorical'"),
        ({"town": "number"}, "in column 'town' is not a number"),
        ({"x": "date"}, "in column 'x' is not a date"),
        ({"x": "vector"}, "column 'x' was given as 'vector'"),
        ({"town": "picture"}, "column 'town' holds no pictures"),
        (["town"], "kinds must be a dict"),
    ],
)
def test_a_kind_that_cannot_hold_is_refused(kinds, message):
    frame = pd.DataFrame({"town": random.choice(TOPICS, N), "x": VECTORS[:, 0]})
    with pytest.raises((ValueError, TypeError), match=message):
        ConicClassifier(kinds=kinds).fit(frame, BRANCH % 2)


def test_a_matrix_has_no_kinds():
    with pytest.raises(ValueError, match="X must be a DataFrame"):
        ConicClassifier(kinds={"0": "category"}).fit(VECTORS, BRANCH % 2)


def test_the_commands_take_kinds_and_hand_them_on(capsys):
    split = random.choice(["train", "test"], N)
    frame = pd.DataFrame({"a=b": BRANCH, "set": split, "x": VECTORS[:, 0], "y": BRANCH % 2})
    frame.to_csv("t.csv", index=False)
    options = ["--label", "y", "--kind", "a=b=category", "set=Category", "--kind", "x=ignore"]
    review("t.csv", *options)
    printed = capsys.readouterr().out
    assert "Used as category: 'a=b', 'set'" in printed and "(ignored): 'x'" in printed
    run_printed(printed_commands(printed)["review"].replace("--verified", "--out"))
    assert "Used as category: 'a=b', 'set'" in capsys.readouterr().out

    main(["fit", "t.csv", *options, "--out", "model"])
    assert "Held out" not in capsys.readouterr().out
    model = ConicClassifier.load("model")
    expected = {"a=b": "category", "set": "category", "x": "ignored", "y": "the label"}
    assert model.columns_ == expected and model.score(frame, frame.y) == 1
    assert "holds the labels" in refusal("t.csv", "--label", "y", "--kind", "y=text")
