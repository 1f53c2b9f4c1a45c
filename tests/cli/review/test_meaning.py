"""What a review makes of a table's labels and columns, before any fit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rsvm_torch import ConicClassifier
from rsvm_torch.classifier.columns import TableFeatures
from rsvm_torch.classifier.columns.words import tokens
from rsvm_torch.cli.review.checks import recorded_checks
from rsvm_torch.cli.review.features import read_columns
from rsvm_torch.cli.review.findings.duplicates import conflicting_duplicates
from rsvm_torch.cli.review.findings.leaks import leak_notes
from rsvm_torch.cli.review.io.source import Request, read_source
from rsvm_torch.cli.review.labels import NO_LABEL, read_labels


def read(queue, **columns):
    """The labels of a table, and the features of its other columns."""
    columns = {"queue": queue, **columns, "other": ["x", "y"] * (len(queue) // 2)}
    pd.DataFrame(columns).to_csv("t.csv", index=False)
    source = read_source(Request(Path("t.csv"), "queue"))
    labels = read_labels(source, recorded_checks(source))
    features = read_columns(source, labels, {}, with_pictures=False).features
    by_position = sorted(features.columns, key=lambda own: own.column.position)
    return labels, TableFeatures(by_position[:-1])


@pytest.mark.parametrize("marker", ["NA", "nan", "NULL", "<NA>", "#N/A"])
@pytest.mark.parametrize("is_class", [True, False])
def test_a_missing_value_is_not_a_verified_label(marker, is_class):
    queue = ["a", "b"] * 9 + [marker if is_class else "a"] * 2
    labels, _ = read(queue, verified_label=["a", "a"] + [marker] * 18)
    assert np.flatnonzero(labels.verified != NO_LABEL).tolist() == [0, 1]


@pytest.mark.parametrize("typed", [["none", "none", "", ""], ["none", "mild", "none", "mild"]])
def test_a_class_named_none_can_be_verified(typed):
    labels, _ = read(["none", "mild"] * 2, verified_label=typed)
    assert [labels.classes[k] if k != NO_LABEL else "" for k in labels.verified] == typed


@pytest.mark.parametrize(
    ("classes", "warns"),
    [
        (["a", "b", "a#b"], True),
        (["a, b", "b, c", "a, c"], True),
        (["a", "b", "a/b"], True),
        (['["a"]', '["a", "b"]'], True),
        (["C", "C#", "C++"], False),
        (["Food, fresh", "Food, frozen", "I/O"], False),
    ],
)
def test_several_labels_in_a_cell_get_a_warning(classes, warns):
    labels, _ = read(classes * 4)
    assert any("one label a row" in note for note in labels.notes) == warns


@pytest.mark.parametrize("word", ["unknown", "not measured", "<0.5"])
@pytest.mark.parametrize("n_words", [6, 25])
def test_a_word_among_measurements_is_a_missing_value(word, n_words):
    doses = [word] * n_words + [f"{i * 1.3:.1f} mg" for i in range(40 - n_words)]
    days = [word] * n_words + [f"2024-01-{i % 28 + 1:02d}" for i in range(40 - n_words)]
    _, (columns,) = read(["a", "b"] * 20, dose=doses, day=days)
    assert [(c.kind, c.n_missing) for c in columns] == [("number", n_words), ("date", n_words)]
    assert repr(word) in columns[0].notes[0]


def test_dates_that_lost_their_format_are_noticed():
    _, ([opened],) = read(
        ["a", "b"] * 20, opened=[str(45_300 + 9 * (7 * i % 40)) for i in range(40)]
    )
    assert opened.kind == "number" and "format them as dates" in opened.notes[0]


def test_a_few_numbers_and_a_word_are_categories():
    _, ([doors],) = read(["a", "b"] * 20, doors=["2", "3", "4", "more"] * 10)
    assert doors.kind == "category"


@pytest.mark.parametrize("text", ["किताब पढ़ो", "நல்ல புத்தகம்", "كِتَاب جَيِّد", "می\u200cخواهم کتاب"])
def test_words_stay_whole_across_combining_marks(text):
    assert tokens(text + "!") == [*text.split(), "!"]


def test_a_script_without_spaces_gives_letters_and_pairs():
    assert tokens("ok退款 ดีมา") == ["ok", "退", "款", "退款", "ดี", "ม", "า", "ดีม", "มา"]


@pytest.mark.parametrize(
    ("filled", "otherwise"),
    [(["late", "rude"], ""), (["12.5", "40", "7"], "0"), (["it came far too late today"], "")],
)
def test_a_column_that_reveals_one_class_is_named(filled, otherwise):
    random = np.random.default_rng(0)
    queue = random.choice(["negative", "neutral", "positive"], 300).tolist()
    complaint = [str(random.choice(filled)) if own == "negative" else otherwise for own in queue]
    noise = random.choice(["x", "y", ""], 300).tolist()
    labels, features = read(queue, complaint=complaint, noise=noise)
    [note] = leak_notes(features, labels)
    assert "'complaint'" in note and "'negative'" in note


def test_duplicates_conflict_until_their_labels_agree():
    rows = [
        ("a", "my card was charged", "", ""),
        ("a", "the parcel is late", "1.5", ""),
        ("b", "My card  was charged", "", ""),
        ("b", "the parcel is late", "1.50", "a"),
        ("b", "my card was charged", "2.5", ""),
        ("", "my card was charged", "2.5", ""),
    ]
    queue, text, amount, verified = zip(*rows, strict=True)
    labels, features = read(queue, text=text, amount=amount, verified_label=verified)
    assert [group.tolist() for group in conflicting_duplicates(features, {}, labels)] == [[0, 2]]


def test_a_full_stop_or_a_curly_quote_makes_no_new_class():
    queue = ["can't pay", "late"] * 4 + ["can’t pay", "late."]
    assert read(queue)[0].classes == ["can't pay", "late"]
    with pytest.warns(UserWarning, match="one class"):
        model = ConicClassifier().fit(np.arange(10)[:, None] % 2, queue)
    assert model.classes_.tolist() == ["can't pay", "late"]
