"""A column is read once, and then in that way in any rows from any source."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.sparse import csr_array
from sklearn.feature_extraction.text import TfidfVectorizer

from rsvm_torch.classifier.columns import Featuriser
from rsvm_torch.classifier.columns.state import from_state, state_of
from rsvm_torch.classifier.columns.words import tokens
from rsvm_torch.classifier.tables import TableError, from_frame
from rsvm_torch.classifier.tables.contents import with_contents
from rsvm_torch.cli.files import Region
from rsvm_torch.cli.files.formats import read_sheets
from rsvm_torch.cli.files.header import find_table
from rsvm_torch.linear.estimators.codec import decode, encode

WORDS = ["late", "parcel", "card", "twice", "login", "café", "退款", "the", "my", "again"]
WRITERS = {
    "t.csv": lambda frame, name: frame.to_csv(name, index=False),
    "t.tsv.gz": lambda frame, name: frame.to_csv(name, index=False, sep="\t"),
    "t.xlsx": lambda frame, name: frame.to_excel(name, index=False),
    "t.parquet": lambda frame, name: frame.to_parquet(name, index=False),
    "t.jsonl": lambda frame, name: frame.to_json(
        name, orient="records", lines=True, date_format="iso"
    ),
    "t.json": lambda frame, name: frame.to_json(
        name, orient="records", date_format="iso", indent=1
    ),
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def generated(seed, n=60):
    """Most cells of ``price`` and ``day`` are ambiguous, and only a few prove their notation."""
    random = np.random.default_rng(seed)
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(700, size=n), "D")
    prices = [f"{k // 1000},{k % 1000:03d}" for k in random.integers(1000, 9000, n - 1)]
    frame = pd.DataFrame(
        {
            "price": ["0,5", *prices],
            "weight": random.normal(size=n).round(4),
            "count": random.integers(5, size=n) * 100,
            "dose": [f"{k} mg" for k in random.integers(500, size=n)],
            "day": days.strftime("%d/%m/%Y"),
            "seen": days + pd.to_timedelta(random.integers(86_400, size=n), "s"),
            "zip": random.choice(["01067", "04109", "80331"], n),
            "store_id": random.integers(3, size=n),
            "urgent": random.random(n) < 0.5,
            "channel": [*random.choice(["mail", "Chat ", "phone"], n - 1), "fax"],
            "body": [" ".join(random.choice(WORDS, 6)) for _ in range(n)],
        }
    )
    for name in frame.columns.difference(["price", "urgent"]):
        frame[name] = frame[name].mask(random.random(n) < 0.1)
    return frame


def from_file(name, column):
    region = Region(find_table(name, read_sheets(Path(name)), column), added={})
    return with_contents(region.table(), [Path()])


def dense(featuriser, table):
    return csr_array(featuriser.transform(table).matrix({})).toarray()


def fitted(**columns):
    return Featuriser.fit(from_frame(pd.DataFrame(columns)))


def read(featuriser, **columns):
    [found] = featuriser.transform(from_frame(pd.DataFrame(columns))).columns
    return found


@pytest.mark.parametrize("seed", range(6))
def test_any_rows_get_the_features_that_they_had_in_the_whole_table(seed):
    random = np.random.default_rng(seed)
    frame = generated(seed)
    source = list(WRITERS)[seed]
    WRITERS[source](frame, source)
    table = from_file(source, "price")
    featuriser = Featuriser.fit(table)
    kinds = [column.kind for column in featuriser.columns]
    others = ["flag", "category", "text"]
    assert kinds == ["number"] * 4 + ["date"] * 2 + ["category"] * 2 + others
    whole = dense(featuriser, table)

    arrays = {}
    text = json.dumps(encode(state_of(featuriser), arrays))
    stored = from_state(decode(json.loads(text), arrays))
    for size in (1, 2, 17):
        rows = random.choice(len(frame), size, replace=False)
        part = frame.iloc[rows][random.permutation(frame.columns)].assign(other="ignored")
        tables = [table.take(rows.tolist()), from_frame(part)]
        for name, write in WRITERS.items():
            write(part, name)
            tables.append(from_file(name, "price"))
        for own in tables:
            np.testing.assert_allclose(dense(stored, own), whole[rows], atol=1e-9, rtol=1e-12)


def test_the_notation_of_training_decides_only_what_a_file_cannot():
    found = read(fitted(x=["1,5", "2,25", "7"]), x=["1,250", "oops", "3.5"])
    np.testing.assert_array_equal(found.values, [1.25, np.nan, 3.5])
    assert found.notes[0] == (
        "Row 1: 'oops' in column 'x' is not a number, and counts as a missing value."
    )
    wide = fitted(x=["1,250.5", "2.5", "7"])
    assert read(wide, x=["1,250"]).values == [1250]
    assert read(wide, x=["1,250", "3,5"]).values.tolist() == [1.25, 3.5]
    day_first = fitted(x=["25/12/2024", "1/2/2024"])
    found = read(day_first, x=["3/4/2025"])
    assert found.values[0] == pd.Timestamp("2025-04-03").timestamp() and not found.notes
    found = read(day_first, x=["3/4/2025", "3/14/2025"])
    assert found.values[0] == pd.Timestamp("2025-03-04").timestamp() and not found.notes


@pytest.mark.parametrize(
    ("training", "new"),
    [
        (["1.234,50 €", "7,25 €"], [1234.5, 7.25]),
        ([1234.5, -7.25], ["$1,234.50", "(7.25)"]),
        (["12.5%", "80%"], [0.125, 0.8]),
        (["5 mg", "7.5 mg"], np.array([5, 7.5], np.float32)),
        (["01067", "80331"] * 2, [1067.0, 80331.0] * 2),
        (["a", "NA"] * 2, ["A", None] * 2),
        (["5 Jan 2024", "March 7, 2024 3:00 PM"], ["2024-01-05", "2024-03-07T16:00:00+01:00"]),
        (["2024-01-05 15:00", "2024-01-06 9:00"], ["5th Jan 2024 16:00 GMT+0100", "6.1.24 9 a.m."]),
        (["2024Q1", "2024Q3"], pd.PeriodIndex(["2024-01", "2024-07"], freq="M")),
        (
            ["2024-01-01/2024-01-07", "2024-02"],
            pd.to_datetime(["2024-01-01", "2024-02-01"], utc=True),
        ),
        (["9999-12-31", "1500-01-01"], np.array(["9999-12-31", "1500-01-01"], "datetime64[s]")),
        (["14:30", "2:05 AM"], pd.to_timedelta(["14.5h", "125min"])),
        (["1 day, 2:00:00", "-0:00:01.5"], ["P1DT2H0M0S", "-1 days +23:59:58.500000"]),
        (
            ["it's a well-made box, yes", 'a "wet" box came'],
            ["it’s a well–made box, yes", "a “wet” box came"],
        ),
        (["O’Hare", "JFK"] * 2, ["O'Hare", "JFK"] * 2),
        ([True, False], ["WAHR", "0.0"]),
        ([1, 0], ["yes", "no"]),
        (["yes", "no", "maybe"] * 2, [True, False, "Maybe"] * 2),
        ([[1.5, 2], [3, 4], None], ["[1.5 2. ]", "[3e0,\n 4]", "[]"]),
    ],
)
def test_a_value_is_the_same_however_it_comes(training, new):
    featuriser = fitted(x=training)
    before, after = (from_frame(pd.DataFrame({"x": cells})) for cells in (training, new))
    assert np.isfinite(dense(featuriser, before)).all()
    np.testing.assert_allclose(dense(featuriser, after), dense(featuriser, before))


def test_without_evidence_a_new_files_own_notation_holds():
    featuriser = fitted(x=[1.5, 2.5, 4.0], y=[3.5, 1.0, 2.0])
    Path("t.csv").write_text("x;y\n1,5;1.250\n")
    found = featuriser.transform(from_file("t.csv", "x"))
    assert [own.values[0] for own in found.columns] == [1.5, 1250]


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_reading_of_plain_decimals_changes_nothing(seed, monkeypatch):
    usual = ["1.250", "-0.5", "12", "1.0", "3.14159", "1e-05", "7.250"]
    unusual = ["007", "", "1.5\n2.5", "1,5", "9e+99", "5."]
    random = np.random.default_rng(seed)
    cells = random.choice(usual + unusual * (seed % 2), 4)

    def outcome():
        try:
            featuriser = fitted(x=cells)
        except TableError as refusal:
            return str(refusal)
        found = featuriser.transform(from_frame(pd.DataFrame({"x": usual})))
        return (
            repr(state_of(featuriser)),
            [list(own.values) for own in found.columns],
            found.notes,
        )

    quick = outcome()
    monkeypatch.setattr("rsvm_torch.classifier.tables.typed.ONLY_WITH_POINT", re.compile("never"))
    np.testing.assert_equal(quick, outcome())


def test_dates_agree_with_pandas():
    moments = pd.Timestamp("1975-01-01") + pd.to_timedelta(np.arange(40) * 41_234_567, "s")
    forms = ["%Y/%m/%d %H:%M:%S", "%d.%m.%y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%y", "%B %d, %Y"]
    forms += ["%a, %d %b %Y %H:%M:%S", "%A %d %B %Y", "%Y%m%d", "%Y-%m", "%b %Y", "%d. %m. %Y"]
    for form in [*forms, "%Y-%m-%dT%H:%M:%S.250-0330"]:
        texts = moments.strftime(form)
        expected = pd.to_datetime(texts, format=form if form in forms else None, utc=True)
        found = read(fitted(x=texts), x=texts).values
        np.testing.assert_allclose(found, [own.timestamp() for own in expected], rtol=1e-14)


def test_words_agree_with_scikit_learn_and_new_ones_are_harmless():
    texts = generated(0).body.dropna().tolist()
    featuriser = fitted(x=texts)
    expected = TfidfVectorizer(analyzer=tokens, sublinear_tf=True).fit_transform(texts)
    found = read(featuriser, x=[f"{text} unheard" for text in texts])
    np.testing.assert_allclose(found.features.toarray(), expected.toarray())
    assert not found.notes


def test_a_new_level_counts_as_a_rare_one():
    assert read(fitted(x=[*"aabb"]), x=["c", "b"]).features.toarray().tolist() == [[0, 0], [0, 1]]
    assert read(fitted(x=[*"aabbz"]), x=["c"]).features.toarray().tolist() == [[0, 0, 1]]


def test_an_absent_or_doubled_column_is_refused_by_name():
    featuriser = fitted(amount=[1.5, 2.5, 4.0], kind=[*"aab"], id=[*"xyz"])
    with pytest.raises(TableError, match=r"lacks the columns 'amount', which .* It has 'Kind'"):
        featuriser.transform(from_frame(pd.DataFrame({"Kind": ["a"]})))
    doubled = pd.DataFrame([[1, 2, "a"]], columns=["amount", "amount", "kind"])
    with pytest.raises(TableError, match="2 columns named 'amount'"):
        featuriser.transform(from_frame(doubled))


def test_a_field_that_new_rows_lack_is_missing():
    featuriser = fitted(meta=[{"size": 1.5}, {"size": 2.5, "note": None}, {"size": 4.0}])
    assert read(featuriser, meta=[{"size": 2}]).values.tolist() == [2]
    for lacking in ({"other": 1}, {}, None):
        assert np.isnan(read(featuriser, meta=[lacking]).values).all()


def test_a_picture_is_known_by_its_bytes_wherever_they_are():
    for name in ("red", "blue"):
        Image.new("RGB", (4, 4), name).save(f"{name}.png")
    table = from_frame(pd.DataFrame({"x": ["red.png", "blue.png"]}))
    featuriser = Featuriser.fit(table, with_pictures=True)
    _, blue = featuriser.transform(table).columns[0].values
    content = Path("blue.png").read_bytes()
    for cell in ("blue.png", content, {"bytes": content, "path": None}):
        assert read(featuriser, x=[cell]).values == [blue]
    assert "'gone.png' in column 'x' is not a picture" in read(featuriser, x=["gone.png"]).notes[0]


def test_bookkeeping_is_left_out_by_what_it_holds():
    random = np.random.default_rng(0)
    columns = {
        "Unnamed: 0": random.choice(1000, 40),
        "checksum": random.integers(-(2**31), 2**31, 40),
        "Annotator ID": random.integers(3, size=40),
        "lead_time": random.integers(300, size=40),  # of a booking
    }
    kinds = [column.kind for column in fitted(**columns).columns]
    assert kinds == ["row numbers", "a hash", "who labelled the row", "number"]
    assert "how long" in fitted(**columns, annotator=1).columns[3].kind
