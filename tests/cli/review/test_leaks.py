"""Nothing makes a model look better than it is: test rows, related rows or a copy of the labels."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from raw_rows import opinions
from reviews import printed_commands, refusal, review
from tiny_models import noisy_picture

from rsvm_torch import ConicClassifier, ConicSVCCV
from rsvm_torch.__main__ import main
from rsvm_torch.classifier import fine_tuning
from rsvm_torch.classifier.columns.label_copies import COPY, SIBLING
from rsvm_torch.cli.files.folder import list_pictures
from rsvm_torch.cli.files.walking import walk


def fit(*arguments):
    main(["fit", *map(str, arguments), "--out", "model"])


def sizes(n=150, classes=("no", "yes")):
    """A table, and its labels of which the first 18 are plainly wrong."""
    truth = np.arange(n) % len(classes)
    given = np.where(np.arange(n) < 18, (truth + 1) % len(classes), truth)
    noise = np.random.default_rng(0).normal(size=n)
    return pd.DataFrame({"size": (8 * truth + noise).round(3)}), np.array(classes)[given]


def customers(n_groups=30, size=5):
    """Each customer's rows are alike, and its label is a coin's toss: there is nothing to learn."""
    random = np.random.default_rng(0)
    groups = np.arange(n_groups).repeat(size)
    X = random.normal(size=(n_groups, 40))[groups] + 0.05 * random.normal(size=(len(groups), 40))
    return X, random.integers(2, size=n_groups)[groups], groups


@pytest.mark.parametrize(
    ("column", "names"),
    [("split", ("train", "test")), ("set", (" Train", "val2017")), ("split", ("NA", "dev"))],
)
def test_fit_trains_on_the_training_split_and_scores_the_others(column, names, capsys):
    table, y = sizes()
    held_out = pd.DataFrame({"size": [30.0] * 30 + [0.0] * 10, "kind": ["new"] * 30 + ["no"] * 10})
    parts = table.assign(kind=y, **{column: names[0]}), held_out.assign(**{column: names[1]})
    pd.concat(parts).to_csv("t.csv", index=False)
    fit("t.csv", "--label", "kind")
    printed = capsys.readouterr().out
    assert f"Training on 150 rows. Held out: '{names[1]}' (40 rows)." in printed
    assert f"On the split '{names[1]}' it agrees with 25% of 40 labels." in printed
    assert ConicClassifier.load("model").classes_.tolist() == ["no", "yes"]
    fit("t.csv", "--label", "kind", "--ignore", column)
    assert "new" in ConicClassifier.load("model").classes_


def test_splits_are_refused_if_none_is_for_training_and_a_lone_one_is_trained_on():
    table, y = sizes()
    table.assign(kind=y, split=["val", "test", "test"] * 50).to_csv("t.csv", index=False)
    assert "none is for training" in refusal("t.csv", "--label", "kind", command=fit)
    table.assign(kind=y, split="test").to_csv("t.csv", index=False)
    fit("t.csv", "--label", "kind")
    assert ConicClassifier.load("model").agreement_ > 0.8


def test_a_way_to_travel_is_no_split(capsys):
    table, y = sizes()
    table.assign(kind=y, by=["train", "bus", "test drive"] * 50).to_csv("t.csv", index=False)
    fit("t.csv", "--label", "kind")
    assert "Used as category: 'by'" in capsys.readouterr().out


def test_fit_spares_a_folders_test_pictures(image_model, capsys):
    places = ["train/red", "train/blue"] * 10 + ["test/red"] * 2 + ["test/green"] * 6
    for k, place in enumerate(places):
        Path("set", place).mkdir(parents=True, exist_ok=True)
        noisy_picture(Path(place).name, k % 20).save(f"set/{place}/{k}.png")
    Path("set/test/red/broken.png").write_text("no picture")
    fit("set", "--encoder", image_model)
    printed = capsys.readouterr().out
    assert "'test' it agrees with 25% of 8 labels" in printed
    assert "several splits: 'test/red/20.png' and 'train/red/0.png'" in printed
    assert ConicClassifier.load("model").classes_.tolist() == ["blue", "red"]


@pytest.mark.parametrize(
    "rows",
    [
        {"train2017/a": ["a", "train2017"], "val2017/b": ["b", "val2017"]},
        {"train_images/a": ["a", "train_images"], "train_images/b": ["b", "train_images"]},
        {
            "seg_train/seg_train/a": ["a", "seg_train"],
            "seg_test/seg_test/b": ["b", "seg_test"],
            "seg_pred/seg_pred": ["", "seg_pred"],
        },
        {"train/a": ["a", "train"], "test/b": ["b", "test"], "unlabeled/c": ["", "unlabeled"]},
        {"train2017": ["", "train2017"], "val2017": ["", "val2017"]},
        {"train/old": ["train"], "train/new": ["train"], "bus/old": ["bus"]},
    ],
    ids=["years", "suffix", "doubled", "unlabelled", "no classes", "vehicles"],
)
def test_splits_never_become_the_classes(rows):
    for place in rows:
        Path("set", place).mkdir(parents=True)
        Path("set", place, "1.png").touch()
    listed = list_pictures(Path("set"), walk(Path("set"))).rows[1:]
    assert {path.removesuffix("/1.png"): list(rest) for path, *rest in listed} == rows


@pytest.mark.parametrize("estimator", [ConicSVCCV, ConicClassifier])
def test_groups_stay_in_one_fold(estimator):
    X, y, groups = customers()
    name = "best_score_" if estimator is ConicSVCCV else "agreement_"
    assert getattr(estimator().fit(X, y), name) > 0.95
    named = [None if group < 2 else f"customer {group}" for group in groups]
    assert getattr(estimator().fit(X, y, groups=named), name) < 0.75
    with pytest.raises(ValueError, match="one group"):
        estimator().fit(X, y, groups=0 * groups)
    with pytest.raises(ValueError, match="one entry for each of the 150 rows"):
        estimator().fit(X, y, groups=groups[1:])


def test_a_few_groups_that_each_have_every_class_are_held_out_in_turn():
    table, y = sizes()
    model = ConicSVCCV().fit(table, y, groups=np.arange(150) // 75)
    assert "split1_test_score" in model.cv_results_ and "split2_test_score" not in model.cv_results_


def test_the_commands_take_a_column_of_groups(capsys):
    X, y, groups = customers()
    pd.DataFrame(X).add_prefix("x").assign(kind=y, Customer=groups).to_csv("t.csv", index=False)
    fit("t.csv", "--label", "kind", "--group", "customer")
    assert ConicClassifier.load("model").agreement_ < 0.75
    review("t.csv", "--label", "kind", "--group", "customer")
    printed = capsys.readouterr().out
    assert "Left out (the group): 'Customer'" in printed
    assert "--group customer" in printed_commands(printed)["review"]
    assert "--group needs one column 'shop'" in refusal(
        "t.csv", "--label", "kind", "--group", "shop"
    )


def test_fine_tuning_keeps_groups_in_one_fold(text_model, monkeypatch):
    texts, y, _ = opinions(60)
    groups, folds, original = np.arange(60) // 6, [], fine_tuning._folds
    monkeypatch.setattr(fine_tuning, "_folds", lambda *a: folds.extend(original(*a)) or folds)
    ConicClassifier(text_model, fine_tune=True, epochs=1).fit(texts, y, groups=groups)
    assert len(folds) == 3
    assert all(set(groups[train]).isdisjoint(groups[test]) for train, test in folds)


@pytest.mark.parametrize("flipped", [0.0, 0.1])
def test_rows_that_share_a_text_do_not_vouch_for_each_other(flipped):
    random = np.random.default_rng(0)
    texts = [" ".join(f"w{k}" for k in random.integers(400, size=8)) for _ in range(70)]
    table = pd.DataFrame({"text": np.repeat(texts, 3), "seconds": random.integers(5, 90, 210)})
    y = random.integers(2, size=70).repeat(3) ^ (random.random(210) < flipped)
    assert ConicClassifier().fit(table, y).agreement_ < 0.7


def test_stock_phrases_are_still_learned():
    phrases = np.array(["my parcel is late", "I was charged twice", "please send a refund"])
    y = np.arange(90) % 3
    assert ConicClassifier().fit(list(phrases[y]), y).agreement_ == 1


@pytest.mark.parametrize(
    ("copies", "kind"),
    [
        (lambda y: {"outcome": y}, COPY),
        (lambda y: {"anything": np.char.upper(y)}, COPY),
        (lambda y: {"outcome_id": np.unique(y, return_inverse=True)[1]}, COPY),
        (lambda y: {"target": np.unique(y, return_inverse=True)[1]}, COPY),
        (lambda y: {"p": y == "a", "q": 1 * (y == "b")}, SIBLING),
    ],
    ids=["itself", "respelled", "coded", "usual name", "flags"],
)
def test_a_copy_of_the_labels_is_left_out(copies, kind, capsys):
    table, y = sizes(classes=("a", "b", "c"))
    table = table.assign(**copies(y))
    model = ConicClassifier().fit(table, pd.Series(y, name="outcome"))
    assert model.columns_ == {"size": "number"} | dict.fromkeys(copies(y), kind)
    assert set(np.argsort(-model.suspect_scores_)[:18]) == set(range(18))
    assert len(model.predict(table[["size"]])) == 150
    if "outcome" not in table:
        table.assign(outcome=y).to_csv("t.csv", index=False)
        review("t.csv", "--label", "outcome")
        assert f"Left out ({kind})" in capsys.readouterr().out


@pytest.mark.parametrize("values", [[False, True], [0, 1], ["north", "south"]], ids=str)
def test_a_column_that_merely_decides_the_labels_stays(values):
    y = np.arange(60) % 2
    table = pd.DataFrame({"depot": np.array(values)[y], "x": np.sin(np.arange(60))})
    assert ConicClassifier().fit(table, y).score(table, y) == 1
