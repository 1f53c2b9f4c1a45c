"""``--verified``: answers find their rows, and never replace a typed label."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reviews import export, refusal, review, save_answers
from workbooks import as_text

from rsvm_torch import ConicClassifier
from rsvm_torch.__main__ import main
from rsvm_torch.cli.review.result import interval

TRUTH = np.array(["near", "far"] * 20)
TABLE = pd.DataFrame(
    {
        "id": [f"{i:03d}" for i in range(40)],
        "x": (6 * (TRUTH == "far") + np.random.default_rng(0).normal(size=40)).round(1),
        "day": pd.date_range("2025-01-05", periods=40, freq="3D").strftime("%Y-%m-%d"),
        "kind": np.where(np.isin(range(40), [4, 6]), "far", TRUTH),
    }
)
OPTIONS = ("--label", "kind", "--verified", "answers.json", "--out", "second.csv")


@pytest.fixture
def answers():
    """The right labels of the rows that were asked about, by their ids."""
    TABLE.to_csv("t.csv", index=False)
    review("t.csv", "--label", "kind")
    saved = save_answers("t.reviewed.html", lambda row: str(TRUTH[row - 2]))
    return {answer["row"] - 2: answer["verified_label"] for answer in saved}


def verified():
    table = as_text("second.csv").query("verified_label != ''")
    return dict(zip(table.id.astype(int), table.verified_label, strict=True))


@pytest.mark.parametrize("source", ["t.csv", "t.reviewed.csv"])
def test_answers_become_verified_labels(answers, source):
    review(source, *OPTIONS)
    assert len(answers) == 8 and verified() == answers
    assert as_text("second.csv").kind.tolist() == TABLE.kind.tolist()


def test_answers_find_their_rows_after_a_spreadsheet_has_had_the_table(answers):
    table = as_text("t.reviewed.csv").sort_values("suspect_score")
    table["id"] = table.id.astype(int)
    table["day"] = pd.to_datetime(table.day).dt.strftime("%d.%m.%Y")
    table.insert(1, "note", "seen")
    table.to_csv("sorted.csv", index=False, sep=";")
    review("sorted.csv", *OPTIONS[:-1], "second.xlsx")
    as_text("second.xlsx").to_csv("second.csv", index=False)
    assert verified() == answers


def test_a_typed_label_is_kept_and_the_clash_is_reported(answers, capsys):
    row = min(answers)
    other = "near" if answers[row] == "far" else "far"
    table = as_text("t.reviewed.csv")
    table.loc[row, "verified_label"] = other
    table.to_csv("t.reviewed.csv", index=False)
    review("t.reviewed.csv", *OPTIONS)
    assert verified() == answers | {row: other}
    assert f"{row + 2} has {other!r}, not {answers[row]!r}" in capsys.readouterr().out


def test_an_answer_whose_row_is_gone_is_named(answers, capsys):
    row = min(answers)
    TABLE.drop(index=row).to_csv("t.csv", index=False)
    review("t.csv", *OPTIONS)
    assert verified().keys() == answers.keys() - {row}
    named = f"changed or deleted: row {row + 2} ({answers[row]!r}) of t.reviewed.csv"
    assert named in capsys.readouterr().out


@pytest.mark.parametrize(
    "other",
    [TABLE.assign(x=TABLE.x + 100), TABLE.rename(columns={"x": "y"})],
    ids=["rows", "names"],
)
def test_answers_for_another_table_are_refused_by_name(answers, other):
    other.to_csv("other.csv", index=False)
    assert "answers for t.reviewed.csv, not for other.csv" in refusal("other.csv", *OPTIONS)
    assert not Path("second.csv").exists()


def test_a_bad_file_of_answers_is_refused(answers):
    file = Path("answers.json")
    good = json.loads(file.read_text())
    for content, message in [
        (json.dumps(good)[:50], "is damaged"),
        ("[]", "not a file of answers"),
        (json.dumps(good | {"format": "other"}), "not a file of answers"),
        (json.dumps(good | {"answers": [1]}), "is damaged"),
        (json.dumps(good | {"version": 4}), "newer release"),
    ]:
        file.write_text(content)
        with pytest.raises(SystemExit, match=message):
            review("t.csv", *OPTIONS)
    file.unlink()
    assert "downloads" in refusal("t.csv", *OPTIONS)


def test_correcting_the_labels_themselves_takes_only_those_out_of_the_estimate(capsys):
    def estimate():
        return float(re.search(r"Wrong labels: about ([\d.]+)%", capsys.readouterr().out)[1])

    random = np.random.default_rng(0)
    truth = random.integers(2, size=400)
    given = np.where(random.random(400) < 0.3, 1 - truth, truth)
    pd.DataFrame({"x": truth + random.normal(size=400), "kind": given}).to_csv("t.csv", index=False)
    review("t.csv", "--label", "kind")
    save_answers("t.reviewed.html", lambda row: str(truth[row - 2]))
    review("t.csv", *OPTIONS)
    before = estimate()
    table = as_text("second.csv")
    corrected = table.verified_label.mask(table.verified_label == "", table.kind)
    table.assign(kind=corrected).to_csv("second.csv", index=False)
    review("second.csv", "--label", "kind")
    mended = 100 * np.mean(corrected != table.kind)
    assert mended > 4 and estimate() == pytest.approx(before - mended, abs=1)


def test_a_new_class_that_may_be_a_misspelling_gets_a_warning(capsys):
    TABLE.assign(verified_label=["nearr", "nearr"] + [""] * 38).to_csv("t.csv", index=False)
    review("t.csv", "--label", "kind")
    assert re.search("Warning: .*'nearr'.* new class.*'near'", capsys.readouterr().out)


def test_fit_takes_the_new_class_that_a_review_took():
    checks = np.where((TRUTH == "near") & (np.arange(40) < 12), "nearby", "")
    TABLE.assign(verified_label=checks).to_csv("t.csv", index=False)
    main(["fit", "t.csv", "--label", "kind", "--out", "t.model"])
    assert ConicClassifier.load("t.model").classes_.tolist() == ["far", "near", "nearby"]


def test_classes_that_differ_by_an_apostrophe_stay_apart_in_every_round():
    names = np.where(TRUTH == "far", "'=a", "=a")
    TABLE.assign(kind=names).to_csv("t.csv", index=False)
    review("t.csv", "--label", "kind")
    save_answers("t.reviewed.html", lambda row: names[row - 2])
    review("t.reviewed.csv", *OPTIONS)
    export("second.csv", "--label", "kind", "--out", "clean.csv")
    assert as_text("clean.csv").kind.tolist() == names.tolist()


def test_a_narrow_interval_still_has_two_ends():
    assert interval(0.0996, 0.1021).endswith("9% to 11%")
