"""One table, written in many spellings and formats: fit on any of them, and predict any other."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

from rsvm_torch import ConicClassifier
from rsvm_torch.__main__ import main
from rsvm_torch.classifier import prediction

NUMBERS = [(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]
DAYS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]
FLAGS = [("True", "False"), ("1", "0"), ("yes", "no"), ("WAHR", "FALSCH"), ("1.0", "0.0")]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
GAPS = ["", "NA", "null"]
TEXT_FORMATS = {
    "comma.csv": lambda frame, name: frame.to_csv(name, index=False),
    "semicolon.csv": lambda frame, name: frame.to_csv(name, index=False, sep=";"),
    "tab.tsv": lambda frame, name: frame.to_csv(name, index=False, sep="\t"),
}
FORMATS = TEXT_FORMATS | {
    "t.xlsx": lambda frame, name: frame.to_excel(name, index=False),
    "t.parquet": lambda frame, name: frame.to_parquet(name),
    "t.jsonl": lambda frame, name: frame.to_json(
        name, orient="records", lines=True, date_format="iso"
    ),
}


def generated(random, n=90):
    """Every column counts for the class. ``weight`` and ``pay`` can always be read in two ways."""
    frame = pd.DataFrame(
        {
            "weight": random.integers(1000, 9000, n) / 1000,
            "pay": random.integers(20_000, 90_000, n),
            "price": (random.lognormal(6, 1.5, n)).round(2),
            "sent": pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(700, size=n), "D"),
            "hour": pd.to_datetime(random.integers(1440, size=n), unit="m"),
            "member": random.random(n) < 0.5,
            "depot": random.choice(["North", "South", "West"], n),
            "note": [" ".join(random.choice(["late", "fine", "box", "fee"], 5)) for _ in range(n)],
        }
    )
    amounts = frame.assign(depot=frame.depot == "West", note=frame.note.str.count("late")).rank()
    score = amounts.sum(axis=1)
    frame["price"] = frame.price.mask(random.random(n) < 0.1)
    return frame.assign(label=np.where(score > score.median(), "high", "low"))


def spelled(frame, random):
    """As text, in one person's or program's spelling."""

    def pick(options):
        return options[random.integers(len(options))]

    (mark, thousands), (true, false), gap = pick(NUMBERS), pick(FLAGS), pick(GAPS)
    marks = str.maketrans({".": mark, ",": thousands})

    def numbers(values, decimals):
        return [gap if pd.isna(own) else f"{own:,.{decimals}f}".translate(marks) for own in values]

    return frame.assign(
        weight=numbers(frame.weight, 3),
        pay=numbers(frame.pay, 0),
        price=numbers(frame.price, 2),
        sent=frame.sent.dt.strftime(pick(DAYS)),
        hour=frame.hour.dt.strftime(pick(CLOCKS)),
        member=np.where(frame.member, true, false),
        depot=frame.depot.map(pick([str, str.upper, " {} ".format])),
    )


def typed(frame):
    return frame.assign(hour=frame.hour.dt.time, depot=frame.depot.astype("category"))


def fit(frame, name):
    FORMATS[name](frame, name)
    main(["fit", name, "--label", "label", "--out", "model"])


def predicted(frame, name):
    """The probability of one class, or the refusal."""
    FORMATS[name](frame.drop(columns="label"), name)
    try:
        main(["predict", "model", name, "--out", "out.jsonl"])
    except SystemExit as stop:
        return stop.code
    found = pd.read_json("out.jsonl", lines=True)
    Path("out.jsonl").unlink()
    probability = found.predicted_probability
    return np.where(found.predicted_label == "high", probability, 1 - probability)


@pytest.mark.parametrize("seed", range(12))
def test_every_spelling_gives_the_same_predictions(seed, monkeypatch):
    monkeypatch.setattr(prediction, "PIECE_ROWS", 8)  # most pieces cannot show their notation
    random = np.random.default_rng(seed)
    old, new = generated(random), generated(random, 40)
    X, X_new = typed(old).drop(columns="label"), typed(new).drop(columns="label")
    expected = ConicClassifier().fit(X, old.label).predict_proba(X_new)[:, 0]
    assert np.mean((expected > 0.5) == (new.label == "high")) > 0.6

    both = pd.concat([old, new])
    own_spelling = spelled(both, random) if seed % 4 else typed(both)
    own_format = list(FORMATS)[seed % 6 if seed % 4 else 3 + seed // 4]
    fit(own_spelling[:90], own_format)
    for name in FORMATS:
        np.testing.assert_allclose(predicted(spelled(new, random), name), expected, atol=1e-4)
        np.testing.assert_allclose(predicted(typed(new), name), expected, atol=1e-4)
    model = ConicClassifier.load("model")
    for frame in (X_new, pl.from_pandas(X_new), X_new.convert_dtypes(dtype_backend="pyarrow")):
        np.testing.assert_allclose(model.predict_proba(frame)[:, 0], expected, atol=1e-4)

    for k in range(8):
        alone = predicted(own_spelling[90:].iloc[[k]], own_format)
        np.testing.assert_allclose(alone, expected[[k]], atol=1e-4)
        row, name = spelled(new.iloc[[k]], random), random.choice(list(FORMATS))
        alone = predicted(row, name)
        is_in_doubt = new.sent[k].day <= 12 and len(row.sent[k].split("/")) == 3
        if isinstance(alone, str):
            assert "column 'sent'" in alone and new.sent[k].day <= 12
        elif not is_in_doubt:  # which is read in the training file's order
            np.testing.assert_allclose(alone, expected[[k]], atol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_numbers_that_never_prove_their_mark_are_the_same_or_refused(seed):
    random = np.random.default_rng(seed)
    frame = generated(random)[["weight", "pay", "label"]]
    full = generated(random).assign(**frame)
    fit(spelled(full, random)[frame.columns], list(TEXT_FORMATS)[seed % 3])
    expected = ConicClassifier().fit(frame[["weight", "pay"]], frame.label).predict_proba(frame)
    n_read = 0
    for name in FORMATS:
        for other in (frame, spelled(full, random)[frame.columns]):
            found = predicted(other, name)
            if isinstance(found, str):
                assert "column 'weight'" in found or "column 'pay'" in found
            else:
                np.testing.assert_allclose(found, expected[:, 0], atol=1e-4)
                n_read += 1
    assert n_read
