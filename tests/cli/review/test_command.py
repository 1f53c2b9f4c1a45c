"""``rsvm review``, as somebody with a spreadsheet uses it."""

import csv
import io
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from locations import ROOT
from sklearn.datasets import make_blobs
from workbooks import as_text

from rsvm_torch.__main__ import main
from rsvm_torch.cli.review.io.added import ADDED, CHECKED_LABEL

NAMES = np.array(["Billing", "Café", "Delivery"])
POINTS, TRUTH = make_blobs(60, centers=[[0, 0], [9, 0], [0, 9]], random_state=0)
WRONG = [3, 25, 40]
TABLE = pd.DataFrame(
    {
        "ticket": [f"{i:04d}" for i in range(60)],
        "amount": (1500 + 400 * POINTS[:, 0]).round(2),
        "delay": POINTS[:, 1].round(3),
        "opened": pd.date_range("2024-01-05", periods=60, freq="5D")[::-1],
        "zip": ["01067", "80331"] * 30,
        "body": [f"about order {i % 7}, sent {i % 5} days ago" for i in range(60)],
        "queue": NAMES[np.where(np.isin(range(60), WRONG), (TRUTH + 1) % 3, TRUTH)],
    }
)
HOSTILE = ["=1+1", "+SUM(A1)", "@cmd", "-2+3", "<script>alert(1)</script>"]


def review(name, *options):
    main(["review", name, "--label", "queue", *options])


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "t.csv"
    TABLE.to_csv(path, index=False)
    review(str(path))
    return as_text(str(path.with_name("t.reviewed.csv")))


def test_wrong_labels_are_found_and_every_cell_survives(clean):
    assert list(clean) == [*TABLE, *ADDED]
    typed = pd.read_csv(io.StringIO(TABLE.to_csv(index=False)), dtype=str)
    pd.testing.assert_frame_equal(clean[list(TABLE)], typed)
    assert sorted(clean.suspect_score.astype(float).nlargest(3).index) == WRONG
    assert (clean.suggested_label == NAMES[TRUTH]).all()
    assert (clean.alternative_label != clean.queue).all()
    assert (clean.alternative_label[WRONG] == NAMES[TRUTH[WRONG]]).all()
    assert (clean.check_next == "yes").sum() == 12 and (clean.verified_label == "").all()


@pytest.mark.filterwarnings("error::UserWarning")
def test_it_says_what_it_made_of_each_column(capsys):
    coded = TABLE.delay.mask(TABLE.index % 15 == 0, -999).astype(object).mask(TABLE.index == 1, "x")
    extra = {
        "n": range(7, 67),
        "team": TABLE.queue.str[0],
        "site": "A",
        "secret": 1,
        "delay": coded,
    }
    TABLE.assign(**extra).to_csv("t.csv", index=False)
    review("t.csv", "--ignore", "Secret")
    printed = capsys.readouterr().out
    for line in (
        "number: 'amount', 'delay'",
        "date: 'opened'",
        "category: 'zip', 'team'",
        "text: 'body'",
        "(an ID): 'ticket'",
        "(row numbers): 'n'",
        "every row): 'site'",
        "(ignored): 'secret'",
        "'team' may give the label away",
        "Line 3: 'x' in column 'delay' is not a number",
        "taken as missing values: -999 in column 'delay'.",
    ):
        assert line in printed
    assert "-999, in 4 rows" in Path("t.reviewed.html").read_text("utf-8")


def test_a_code_in_a_new_row_and_column_is_named(capsys):
    table = TABLE.assign(delay=TABLE.delay.mask(TABLE.index % 15 == 0, -99999))
    table.loc[59, ["amount", "queue"]] = -99999, None
    table.to_csv("t.csv", index=False)
    review("t.csv")
    assert "measurements here: -99999 in column 'amount'." in capsys.readouterr().out


FORMS = {  # the text above the header, the options of pandas, and the encoding
    "German": ("", {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y"}, "cp1252"),
    "Unicode text": ("", {"sep": "\t", "lineterminator": "\r\n"}, "utf-16"),
    "title": ("Tickets, 2024\n\n", {"date_format": "%m/%d/%Y"}, "utf-8-sig"),
    "declared": ("sep=|\n", {"sep": "|", "date_format": "%d %b %Y"}, "utf-8"),
    "quoted": ("", {"quoting": csv.QUOTE_ALL, "decimal": ",", "date_format": "%d/%m/%y"}, "utf-8"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_gives_the_clean_result_and_goes_back_as_it_came(form, clean):
    above, options, encoding = FORMS[form]
    text = above + TABLE.rename(columns={"queue": " Queue"}).to_csv(index=False, **options)
    Path("t.csv").write_bytes(original := text.encode(encoding))
    review("t.csv")
    written = Path("t.reviewed.csv").read_bytes()
    lines = zip(text.splitlines(), written.decode(encoding).splitlines(), strict=True)
    assert all(new.startswith(old) for old, new in lines) and written[:4] == original[:4]
    assert written.count(b"\r") == original.count(b"\r") and Path("t.csv").read_bytes() == original
    reading = {key: options[key] for key in ("sep", "decimal") if key in options}
    found = pd.read_csv("t.reviewed.csv", encoding=encoding, skiprows=above.count("\n"), **reading)
    np.testing.assert_allclose(found.suspect_score, clean.suspect_score.astype(float), atol=1e-5)


def test_a_workbook_keeps_its_cells_formats_and_other_sheets(clean, capsys):
    spelt = TABLE.assign(queue=TABLE.queue.mask(TABLE.index == 9, TABLE.queue[9].upper() + " "))
    with pd.ExcelWriter("t.xlsx", engine="openpyxl") as book:
        pd.DataFrame({"notes": ["=2+2"]}).to_excel(book, sheet_name="notes")
        spelt.to_excel(book, sheet_name="data", index=False, startrow=2, startcol=1)
        book.sheets["data"]["C5"].number_format = "0.0"
    review("t.xlsx")
    assert "were merged" in capsys.readouterr().out
    before, after = (openpyxl.load_workbook(name) for name in ("t.xlsx", "t.reviewed.xlsx"))
    for cell in (cell for tab in before for row in tab for cell in row):
        same = after[cell.parent.title][cell.coordinate]
        assert (same.value, same.number_format) == (cell.value, cell.number_format)
    found = pd.read_excel("t.reviewed.xlsx", "data", skiprows=2, engine="openpyxl").suspect_score
    np.testing.assert_allclose(found, clean.suspect_score.astype(float), atol=1e-5)


def test_a_row_with_no_label_gets_a_prediction():
    TABLE.assign(queue=TABLE.queue.mask(TABLE.index >= 50)).to_csv("t.csv", index=False)
    review("t.csv", "--out", "t.csv")
    new = as_text("t.csv")[50:]
    assert (new.suggested_label == NAMES[TRUTH[50:]]).all()
    assert (new[["queue", "suspect_score", "check_next", "alternative_label"]] == "").all(axis=None)


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_twice_round_the_loop(suffix, capsys):
    points, truth = make_blobs(300, centers=[[0, 0], [4, 0], [0, 4]], random_state=0)
    given = np.where((truth == 1) & (points[:, 0] < 4.2), 0, truth)
    pd.DataFrame(points).assign(queue=NAMES[given]).to_csv("t.csv", index=False)
    review("t.csv", "--out", name := f"r.{suffix}")
    right = [np.mean(as_text(name).suggested_label == NAMES[truth])]
    for _ in range(2):
        table = as_text(name)
        assert not ((table.check_next == "yes") & (table.verified_label != "")).any()
        typed = table.verified_label.mask(table.check_next == "yes", np.char.lower(NAMES[truth]))
        table = table.assign(verified_label=typed)
        (table.to_csv if suffix == "csv" else table.to_excel)(name, index=False)
        review(name, "--out", name)
        assert list(as_text(name)) == ["0", "1", "queue", *ADDED, CHECKED_LABEL]
        assert (as_text(name).verified_label == typed).all()
        right.append(np.mean(as_text(name).suggested_label == NAMES[truth]))
    assert right[0] + 0.08 < right[1] < right[2]
    assert "suggested" not in capsys.readouterr().out  # its own columns are no features
    with pytest.raises(SystemExit, match="120 verified labels that would be lost"):
        review("t.csv", "--out", name)


def test_an_earlier_review_is_not_overwritten_by_default():
    TABLE.to_csv("t.csv", index=False)
    Path("t.reviewed.csv").write_text("mine")
    review("t.csv")
    assert Path("t.reviewed.csv").read_text() == "mine" and Path("t.reviewed-2.html").exists()


def test_text_stays_text():
    hostile = dict(zip(NAMES, [HOSTILE[0], HOSTILE[4], "-1"], strict=True))
    table = TABLE.assign(queue=TABLE.queue.map(hostile), **{"=A1<b>": HOSTILE * 12})
    table.to_csv("t.csv", index=False)
    review("t.csv", "--out", "once.csv")
    review("once.csv", "--out", "twice.csv")
    review("twice.csv", "--out", "thrice.xlsx")
    cells = {
        cell for row in csv.reader(Path("once.csv").read_text("utf-8").splitlines()) for cell in row
    }
    assert {"'=1+1", "-1", "'=A1<b>"} <= cells and not cells & set(HOSTILE[:4])
    assert Path("twice.csv").read_bytes() == Path("once.csv").read_bytes()
    assert all(
        c.data_type != "f" for row in openpyxl.load_workbook("thrice.xlsx").active for c in row
    )
    assert as_text("thrice.xlsx")["=A1<b>"].tolist() == HOSTILE * 12
    page = Path("once.html").read_text("utf-8")
    assert "&lt;script&gt;" in page and "<script>alert" not in page and "A1<b>" not in page


GOOD = "x,queue\n" + "1.5,a\n2.5,b\n" * 3


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (None, [], "t.csv does not exist"),
        ("", [], "is empty"),
        ("x,queue\n", [], "no rows below its header"),
        ("x,topic\n1,a\n", [], r"no column 'queue'. Line 1 has \['x', 'topic'\]"),
        ("x,queue\n1,a\n2,A \n", [], "only one class, 'a'"),
        ("x,queue\n1,a\n2,b\n3,c\n", [], "3 classes in 3 rows"),
        ("queue,x,queue\n1,a,2\n", [], "line 1: 2 columns are named"),
        (GOOD + "1,5,a\n", [], "line 8: there are 3 cells"),
        (GOOD + '"1,a\n2,b\n', [], "line 8: a quotation mark"),
        (GOOD.encode() + "é,é,é\n".encode() + b"\xe9,a", [], "line 9: the byte 0xe9"),
        (GOOD, ["--ignore", "y"], "no column 'y' to ignore"),
        (GOOD, ["--ignore", "x"], "no column to learn from"),
        (GOOD, ["--out", "no/r.csv"], "folder that exists"),
        (GOOD, ["--out", "r.ods"], "not supported"),
        (GOOD * 4, [], "the limit is 20 rows"),
    ],
)
def test_bad_input_gets_one_line_before_any_fit(text, options, message, monkeypatch):
    monkeypatch.setattr("rsvm_torch.cli.commands.review.judge", None)
    monkeypatch.setattr("rsvm_torch.classifier.tables.limits.MOST_ROWS", 20)
    if text is not None:
        Path("t.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    with pytest.raises(SystemExit, match=message) as stop:
        review("t.csv", *options)
    assert "\n" not in stop.value.code and len(list(Path().iterdir())) <= 1


def test_without_its_extra_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "rsvm_torch.cli.commands.review", None)
    with pytest.raises(SystemExit, match=r"pip install 'rsvm-torch\[review\]'"):
        review("t.csv")


def test_the_share_of_wrong_labels_is_unknown_until_rows_are_checked(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["", "t.csv"])
    problems = runpy.run_path(str(ROOT / "examples" / "make_tickets.py"))["PROBLEMS"]
    review("t.csv", "--out", "t.csv")
    unknown = "The share of wrong labels is unknown until some rows are checked."
    assert unknown in capsys.readouterr().out and unknown in Path("t.html").read_text("utf-8")

    table = as_text("t.csv")
    truth = table.queue.str.strip().str.title()
    for queue, phrases in problems.items():
        truth[table.message.str.contains("|".join(phrases))] = queue
    table.assign(verified_label=truth.where(table.check_next == "yes")).to_csv("t.csv", index=False)
    review("t.csv", "--out", "t.csv")
    interval = re.search(r"90% interval of ([\d.]+)% to ([\d.]+)%", capsys.readouterr().out)
    wrong_percent = 100 * np.mean(truth != table.queue.str.strip().str.title())
    assert float(interval[1]) <= wrong_percent <= float(interval[2]) < 25
    assert interval[0] in Path("t.html").read_text("utf-8")


@pytest.mark.parametrize("label", ["Billing", None])
def test_a_far_value_is_named_with_or_without_a_label(label, capsys):
    table = TABLE.assign(delay=TABLE.delay.mask(TABLE.index % 15 == 0, -999))
    table.loc[7, ["amount", "queue"]] = 9_999_999, label
    table.to_csv("t.csv", index=False)
    review("t.csv")
    [warning] = [line for line in capsys.readouterr().out.splitlines() if "lies far" in line]
    assert "line 9, '9999999.0'" in warning and "'amount'" in warning
    page = Path("t.reviewed.html").read_text("utf-8")
    assert "9999999" in page.partition("<h2>Unusual rows")[2]


@pytest.mark.filterwarnings("error::UserWarning")
def test_many_small_classes_draw_no_warning_from_scikit_learn(capsys):
    truth = np.arange(440) % 220
    points = 5 * np.random.default_rng(0).normal(size=(220, 8))[truth]
    pd.DataFrame(points + np.arange(440)[:, None] / 999).assign(queue=truth).to_csv("t.csv")
    review("t.csv")
    printed = capsys.readouterr().out
    assert "220 classes" in printed and "Warning" not in printed
