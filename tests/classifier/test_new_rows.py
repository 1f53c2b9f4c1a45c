"""New rows that contradict a model are refused by name, and surprising ones are named."""

import warnings

import numpy as np
import pandas as pd
import pytest

from rsvm_torch import ConicClassifier
from rsvm_torch.__main__ import main

random = np.random.default_rng(0)
Y = random.integers(2, size=120)
TABLE = pd.DataFrame(
    {
        "dose": [f"{k} mg" for k in 100 + 50 * Y + random.integers(60, size=120)],
        "sent": pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(366, size=120), "D"),
        "member": random.random(120) < 0.5,
        "depot": random.choice(["north", "south"], 120),
        "place": list(random.normal(size=(120, 3))),
        "stay": pd.to_timedelta(random.integers(10**6, size=120), "s"),
        "note": [f"the parcel came on day {k % 20}" for k in range(120)],
        "tip": np.where(random.random(120) < 0.5, np.nan, random.random(120)),
    }
)
TABLE.loc[:9, "dose"] = "<5"


@pytest.fixture(scope="module")
def model():
    with pytest.warns(UserWarning, match="'<5' in column 'dose'"):
        return ConicClassifier().fit(TABLE, Y)


@pytest.mark.parametrize("n", [1, 40])
@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("dose", [f"0.{k} g" for k in range(100, 140)]),
        ("sent", range(45_300, 45_340)),
        ("sent", ["03/04/2024"] * 40),
        ("member", [2, 3] * 20),
        ("stay", np.linspace(0.5, 9, 40)),
        ("place", list(np.ones((40, 4)))),
    ],
)
def test_a_column_that_cannot_be_read_is_refused(model, name, cells, n):
    with pytest.raises(ValueError, match=f"in column '{name}'"):
        model.predict(TABLE[-40:].assign(**{name: cells})[:n])


@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [
        ("dose", ["low", "high"] * 20, "'low' in column 'dose' is not a number"),
        ("sent", ["13/04/2024", "04/13/2024", "03/04/2024", ""] * 10, "has both '13/04/2024' and"),
    ],
)
def test_a_refusal_quotes_the_cells(model, name, cells, message):
    with pytest.raises(ValueError, match=message):
        model.predict(TABLE[-40:].assign(**{name: cells}))


@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [
        *((name, None, f"Column '{name}' is empty") for name in TABLE),
        ("depot", ["D1", "D2"] * 20, "'D1' in column 'depot' is a level that the model does not"),
        ("dose", np.arange(40) / 100, "'dose' are far from those in training"),
        ("dose", "unknown", "'unknown' in column 'dose' is not a number"),
        ("note", np.arange(100, 140), "No text in column 'note' has a word"),
    ],
)
def test_a_column_that_says_nothing_is_named(model, name, cells, message):
    with pytest.warns(UserWarning, match=message):
        model.predict(TABLE[-40:].assign(**{name: cells}))


def test_what_training_had_is_no_surprise_alone(model):
    with pytest.warns(UserWarning, match="'<5'"):
        whole = model.predict_proba(TABLE)
        np.testing.assert_allclose(model.predict_proba(TABLE[:1]), whole[:1])
    with warnings.catch_warnings(action="error"):
        for k in range(10, 30):
            np.testing.assert_allclose(model.predict_proba(TABLE.iloc[[k]]), whole[[k]])


def test_json_may_lack_a_key_that_was_optional(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model.save("model")
    rows = TABLE[10:][TABLE.tip[10:].isna()]
    for name in ("tip", "depot"):
        rows.drop(columns=name).to_json(f"{name}.json", orient="records", date_format="iso")
    main(["predict", "model", "tip.json"])
    found = pd.read_json("tip.predicted.json").predicted_probability
    np.testing.assert_allclose(found, model.predict_proba(rows).max(1), atol=1e-6)
    with pytest.raises(SystemExit, match="lacks the columns 'depot'"):
        main(["predict", "model", "depot.json"])


@pytest.mark.parametrize(
    "content",
    [
        "message\nmy card is gone\nmy parcel is late\nmy box is wet\n",
        "their message\nmy card is gone\nmy parcel is late\nmy box is wet\n",
        "message\nlate, again\nwet\ngone, sadly\nbroken\n",
    ],
)
def test_a_refusal_quotes_the_header_of_a_single_column(content, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ConicClassifier().fit(TABLE[["note"]], Y).save("model")
    (tmp_path / "new.csv").write_text(content)
    with pytest.raises(SystemExit, match=f"It has '{content.splitlines()[0]}'.$"):
        main(["predict", "model", "new.csv"])
