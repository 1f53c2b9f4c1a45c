"""``rsvm export``: the data as it came, but for its labels and its left-out rows."""

import json
import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import workbooks
from reviews import export, files_in, printed_commands, refusal, review, run_printed, save_answers
from tiny_models import noisy_picture
from workbooks import HEADER, ROWS, as_text, make

from rsvm_torch import ConicClassifier
from rsvm_torch.__main__ import main

FRAME = pd.DataFrame(ROWS, columns=HEADER)
CLASSES = ["billing", "delivery"]
ANSWERS = ("--verified", "answers.json")


def check(name, answers, *options, label="queue", first_row=2):
    """Review, and give the first questions these answers. Returns the places of their rows."""
    result = f"r{Path(name).suffix}"
    review(name, "--label", label, "--out", result, *options)
    remaining = iter(answers)
    saved = save_answers("r.html", lambda row: next(remaining, ""))
    review(result, "--label", label, "--out", result, *ANSWERS)
    return [own["row"] - first_row for own in saved[: len(answers)]]


def corrected(frame, places, answers, label="queue"):
    frame = frame.copy()
    for place, answer in zip(places, answers, strict=True):
        if answer is not None:
            frame.loc[place, label] = answer
    gone = [place for place, answer in zip(places, answers, strict=True) if answer is None]
    return frame.drop(gone).reset_index(drop=True)


def test_text_comes_back_byte_for_byte_and_the_changes_are_counted(capsys):
    def content(frame):
        frame = frame.assign(amount=frame.amount + 0.5, text="=é " + frame.text)
        text = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
        return f"Tickets\r\n{text}".encode("cp1252")

    Path("t.csv").write_bytes(content(FRAME))
    answers = ["refund", None, "billing", "delivery", "billing"]
    places = check("t.csv", answers, first_row=3)
    before = files_in(".")
    capsys.readouterr()
    export("r.csv", "--label", "queue", "--out", "clean.csv")
    assert files_in(".") == before | {"clean.csv": content(corrected(FRAME, places, answers))}
    changes = pd.DataFrame({"old": FRAME.queue[places], "new": answers}).dropna()
    changes = changes.query("old != new").value_counts()
    printed = capsys.readouterr().out
    assert f"Changed {changes.sum()} label" in printed and "Left out 1 row." in printed
    assert all(f" {n} from {old} to {new}\n" in printed for (old, new), n in changes.items())


WRITERS = {
    "t.tsv": lambda frame, name: frame.to_csv(name, sep="\t", index=False),
    "t.jsonl": lambda frame, name: frame.to_json(name, orient="records", lines=True),
    "t.json": lambda frame, name: frame.to_json(name, orient="records", indent=2),
}


@pytest.mark.parametrize("name", WRITERS)
def test_so_do_other_formats_of_text(name):
    WRITERS[name](FRAME, name)
    answers = [None, "refund", None, "billing", "delivery", None]
    suffix = Path(name).suffix
    places = check(name, answers, first_row=2 if suffix == ".tsv" else 1)
    export(f"r{suffix}", "--label", "queue", "--out", f"clean{suffix}")
    WRITERS[name](corrected(FRAME, places, answers), "expected")
    assert Path(f"clean{suffix}").read_text() == Path("expected").read_text()


def test_the_first_and_last_records_of_an_array_can_be_left_out():
    FRAME.to_json("t.json", orient="records")
    review("t.json", "--label", "queue")
    records = json.loads(Path("t.reviewed.json").read_text())
    for k in (0, 1, 29):
        records[k]["check_status"] = "left out"
    Path("r.json").write_text(json.dumps(records))
    export("r.json", "--label", "queue", "--out", "clean.json")
    assert json.loads(Path("clean.json").read_text()) == FRAME[2:29].to_dict("records")


def test_a_nested_label_is_corrected_in_its_place():
    def records(frame):
        return [{"text": t, "note": {"by": 7, "queue": q}} for t, _, q in frame.to_numpy()]

    frame = FRAME.assign(text=FRAME.text + FRAME.amount.map(" no{}".format))
    Path("t.jsonl").write_text("".join(json.dumps(own) + "\n" for own in records(frame)))
    answers = ["billing", "delivery", "refund", None]
    places = check("t.jsonl", answers, label="note.queue", first_row=1)
    export("r.jsonl", "--label", "note.queue", "--out", "clean.jsonl")
    written = [json.loads(line) for line in Path("clean.jsonl").read_text().splitlines()]
    assert written == records(corrected(frame, places, answers))


@pytest.mark.parametrize("kind", ["str", "category"])
def test_parquet_keeps_its_types(kind):
    frame = FRAME.astype({"queue": kind, "amount": "int8"})
    frame.to_parquet("t.parquet")
    answers = ["billing", "delivery", "refund", None]
    places = check("t.parquet", answers, first_row=1)
    export("r.parquet", "--label", "queue", "--out", "clean.parquet")
    assert pq.read_schema("clean.parquet") == pq.read_schema("t.parquet")
    clean = pd.read_parquet("clean.parquet")
    assert clean.to_dict() == corrected(FRAME, places, answers).to_dict()


def test_a_new_class_joins_the_names_of_a_class_label():
    feature = {"_type": "ClassLabel", "names": CLASSES}
    metadata = {"huggingface": json.dumps({"info": {"features": {"queue": feature}}})}
    frame = FRAME.assign(queue=FRAME.index % 2)
    pq.write_table(pa.table(frame).replace_schema_metadata(metadata), "t.parquet")
    places = check("t.parquet", ["0", "1", "refund"], first_row=1)
    export("r.parquet", "--label", "queue", "--out", "clean.parquet")
    clean = pq.read_table("clean.parquet")
    assert clean.to_pydict() == corrected(frame, places, [0, 1, 2]).to_dict("list")
    record = json.loads(clean.schema.metadata[b"huggingface"])
    assert record["info"]["features"]["queue"]["names"] == [*CLASSES, "refund"]


def test_a_workbook_keeps_its_formulas_chart_and_table():
    features = workbooks.formulas, workbooks.chart, workbooks.table_with_totals
    answers = ["billing", "delivery", "refund"]
    places = check(make("t.xlsx", *features), answers)
    export("r.xlsx", "--label", "queue", "--out", "clean.xlsx")
    pd.testing.assert_frame_equal(
        as_text("clean.xlsx"), corrected(as_text("t.xlsx"), places, answers)
    )
    before, after = workbooks.parts("t.xlsx"), workbooks.parts("clean.xlsx")
    assert after["xl/charts/chart1.xml"] == before["xl/charts/chart1.xml"]
    sheet = openpyxl.load_workbook("clean.xlsx").active
    assert sheet["B3"].value == "=7+0"
    assert (sheet.tables["Table1"].ref, sheet.tables["Table1"].column_names) == ("A1:C32", HEADER)


@pytest.mark.parametrize(
    ("feature", "is_kept"), [(workbooks.sheet_filter, True), (workbooks.annotations, False)]
)
def test_rows_leave_a_workbook_that_has_no_formulas(feature, is_kept, capsys):
    answers = [None, "refund", None]
    places = check(make("t.xlsx", feature), answers)
    export("r.xlsx", "--label", "queue", "--out", "clean.xlsx")
    pd.testing.assert_frame_equal(
        as_text("clean.xlsx"), corrected(as_text("t.xlsx"), places, answers)
    )
    assert ("no formats" in capsys.readouterr().out) != is_kept
    sheet = openpyxl.load_workbook("clean.xlsx").active
    assert sheet.auto_filter.ref == ("A1:C29" if is_kept else None)


def test_a_file_that_had_no_header_gets_none():
    FRAME.to_csv("t.csv", index=False, header=False)
    review("t.csv", "--label", "3", "--no-header")
    export("t.reviewed.csv", "--label", "column 3", "--out", "clean.csv")
    assert Path("clean.csv").read_bytes() == Path("t.csv").read_bytes()


def test_suggestions_are_taken_only_on_request_and_never_over_a_persons_label(capsys):
    rows = [  # the label, the suggestion with its probability, the alternative, the verified label
        ("a", "b", 0.9, "b", ""),
        ("a", "b", 0.89, "b", ""),
        ("a", "b", 0.99, "b", "a"),
        ("", "b", 0.95, "", ""),
        ("b", "a", 0.99, "b", ""),  # edited since the review, which had confirmed a
        ("b", "b", 0.99, "a", ""),
    ]
    names = ["y", "suggested_label", "suggested_probability", "alternative_label", "verified_label"]
    pd.DataFrame(rows, columns=names).reset_index().to_csv("r.csv", index=False)
    export("r.csv", "--label", "y", "--out", "plain.csv")
    assert as_text("plain.csv").y.tolist() == ["a", "a", "a", "", "b", "b"]
    export("r.csv", "--label", "y", "--out", "bold.csv", "--accept", "0.9")
    assert as_text("bold.csv").y.tolist() == ["b", "a", "a", "b", "b", "b"]
    assert "Changed 2 labels, 2 of them by suggestions" in capsys.readouterr().out
    export("r.csv", "--label", "y", "--out", "strict.csv", "--accept", "0.999")
    assert "0 of them by suggestions" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["r.csv", "--out", "t.csv"], "never replaces"),
        (["r.csv", "--out", "r.csv"], "never replaces"),
        (["r.csv", "--out", "link.csv"], "never replaces"),
        (["r.csv", "--out", "no/new.csv"], "folder no does not exist"),
        (["r.csv", "--out", "new.csv", "--accept", "90"], "from 0 to 1"),
        (["t.csv", "--out", "new.csv"], "has not been reviewed"),
    ],
)
def test_a_refused_export_changes_nothing(arguments, message):
    FRAME.to_csv("t.csv", index=False)
    FRAME.assign(verified_label="billing").to_csv("r.csv", index=False)
    Path("link.csv").symlink_to("nowhere.csv")
    before = files_in(".")
    assert message in refusal(*arguments, "--label", "queue", command=export)
    assert files_in(".") == before


@pytest.mark.parametrize(
    ("name", "out"),
    [
        ("my 'big' \"list\".csv", None),
        ("-t $HOME;.tsv", None),
        ("t.csv.gz", None),
        ("t.xlsx", "other place/it's.csv"),
        ("t.ods", None),
        ("t.jsonl", "other place/r.xlsx"),
        ("t.json", None),
        ("t.parquet", "other place/r.parquet"),
    ],
)
def test_the_printed_commands_run(name, out, capsys):
    frame = FRAME.rename(columns={"queue": "-it's a label", "amount": "-to ignore"})
    writers = WRITERS | {
        "t.parquet": pd.DataFrame.to_parquet,
        "t.xlsx": lambda frame, name: frame.to_excel(name, sheet_name="-a b", index=False),
        "t.ods": lambda frame, name: frame.to_excel(name, index=False),
    }
    writers.get(name, lambda frame, name: frame.to_csv(name, index=False))(frame, name)
    Path("other place").mkdir()
    options = ["--out", out] * bool(out) + ["--sheet=-a b"] * (name == "t.xlsx")
    review(f"./{name}", "--label=-it's a label", "--ignore=-to ignore", *options)
    command = printed_commands(capsys.readouterr().out)["review"]
    [report] = Path().rglob("*.html")
    file = command.partition("--verified ")[2].split()[0]
    answers = save_answers(report, lambda row: "refund", file)
    run_printed(command)
    printed = capsys.readouterr().out
    assert f"Took {len(answers)} answers" in printed and "(ignored): '-to ignore'" in printed
    run_printed(printed_commands(printed)["export"])
    assert f"Changed {len(answers)} labels" in capsys.readouterr().out


@pytest.fixture
def photos():
    for split, n in {"train": 10, "test": 3}.items():
        for colour in ("red", "blue"):
            Path("set", split, colour, "deeper").mkdir(parents=True)
            for k in range(n):
                noisy_picture(colour, n * 10 + k).save(f"set/{split}/{colour}/{k}.png")
    noisy_picture("red", 1).save("set/train/red/deeper/0.PNG")
    noisy_picture("red", 2).save("set/train/unlabelled.png")
    Path("set/train/red/broken.png").write_text("not a picture")
    return files_in("set")


def test_a_folder_becomes_class_folders_below_its_splits(photos, image_model, capsys):
    review("set", "--encoder", image_model)
    result = as_text("set.reviewed.csv").set_index("path")
    result.loc["train/blue/1.png", "verified_label"] = "red"
    result.loc["test/blue/1.png", "verified_label"] = "../sky: blue"
    result.loc["train/blue/2.png", "check_status"] = "left out"
    result.to_csv("set.reviewed.csv")
    export("set", "--out", "clean")

    moves = {
        "train/blue/1.png": "train/red/1.png",
        "train/red/1.png": "train/red/1 (2).png",
        "train/red/deeper/0.PNG": "train/red/0 (2).PNG",
        "test/blue/1.png": "test/--sky- blue/1.png",
    }
    gone = "train/blue/2.png", "train/unlabelled.png", "train/red/broken.png"
    kept = {moves.get(path, path): own for path, own in photos.items() if path not in gone}
    assert files_in("clean") == kept and files_in("set") == photos
    printed = capsys.readouterr().out
    assert "cannot be read: train/red/broken.png, train/unlabelled.png" in printed
    assert "lies within" in refusal("set", "--out", "set/clean", command=export)
    shutil.rmtree("set")
    arguments = "set.reviewed.csv", "--label", "label", "--out", "new"
    assert "no longer there" in refusal(*arguments, command=export)


def with_own_cells(cells):
    book = openpyxl.load_workbook("r.xlsx")
    for place, value in cells.items():
        book["data"][place] = value
    book.save("r.xlsx")


@pytest.mark.parametrize("in_table", [False, True])
def test_columns_beyond_the_reviews_close_up_and_every_formula_stays(in_table):
    features = [workbooks.formulas, workbooks.chart] + [workbooks.table_with_totals] * in_table
    review(make("t.xlsx", *features), "--label", "queue", "--out", "r.xlsx")
    with_own_cells({"J1": "comment", "J3": "ask Ann", "J4": "=B4*2"})
    if in_table:  # which a spreadsheet widens as one types beside it
        book = openpyxl.load_workbook("r.xlsx")
        table = book["data"].tables["Table1"]
        table.ref, table.autoFilter.ref = "A1:J32", "A1:J31"
        table.tableColumns.append(openpyxl.worksheet.table.TableColumn(id=10, name="comment"))
        book.save("r.xlsx")
    export("r.xlsx", "--label", "queue", "--out", "clean.xlsx")
    book = openpyxl.load_workbook("clean.xlsx")
    assert [cell.value for cell in book["data"]["D"][:4]] == ["comment", None, "ask Ann", "=B4*2"]
    assert (book["data"]["B3"].value, book["sums"]["A1"].value) == ("=7+0", "=SUM(data!B2:B31)")
    assert book["data"].max_column == 4
    assert not in_table or book["data"].tables["Table1"].column_names == [*HEADER, "comment"]


@pytest.mark.parametrize(
    ("cells", "remedy"),
    [
        ({"J1": "check_status", "J5": "left out"}, "Delete row 5 in a spreadsheet"),
        ({"J1": "sure", "J2": "=E2>0.9"}, "the review's columns from D on"),
        ({"J1": "weight", "J2": 2, "B2": "=J2*3"}, "the review's columns from D on"),
    ],
)
def test_an_export_that_would_break_a_formula_is_refused(cells, remedy):
    review(make("t.xlsx", workbooks.formulas), "--label", "queue", "--out", "r.xlsx")
    with_own_cells(cells)
    message = refusal("r.xlsx", "--label", "queue", "--out", "clean.xlsx", command=export)
    assert "formulas" in message and remedy in message and not Path("clean.xlsx").exists()
    export("r.xlsx", "--label", "queue", "--out", "clean.csv")


@pytest.mark.parametrize("is_predicted", [False, True])
def test_text_that_was_never_a_formula_is_none_in_an_export(is_predicted):
    table = FRAME.assign(text="=" + FRAME.text, queue="-" + FRAME.queue)
    table.to_parquet(source := "t.parquet")
    if is_predicted:
        main(["fit", source, "--label", "queue", "--out", "model"])
        main(["predict", "model", source, "--out", source := "p.csv"])
        main(["fit", source, "--label", "queue", "--out", "model"])
        assert ConicClassifier.load("model").classes_.tolist() == ["-billing", "-delivery"]
    review(source, "--label", "queue", "--out", "r.csv")
    review("r.csv", "--label", "queue", "--out", "r.csv")
    for name in ("clean.csv", "clean.parquet"):
        export("r.csv", "--label", "queue", "--out", name)
    assert as_text("clean.csv").text.tolist() == ("'" + table.text).tolist()
    assert pd.read_parquet("clean.parquet")[HEADER].to_dict() == table.to_dict()
    assert "formula_guard" not in as_text("clean.csv")
