"""The script that reproduces the paper, and its reader."""

import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
import reproduce_paper
from paper import uci


def table(name):
    source = uci.SOURCES[name]
    X = np.random.RandomState(0).randint(0, 400, (source.n_rows, source.n_features)) / 4
    return pd.DataFrame(X).add_prefix("x").assign(label=np.where(X[:, 1] > 50, "R", "N"))


def write_as_uci(folder, name):
    frame, path = table(name), folder / uci.SOURCES[name].uci_name
    rows = frame.astype(str).to_numpy().tolist()
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        for row in [list(frame), *frame.to_numpy().tolist()]:
            book.active.append(row)
        book.save(path)
    elif name == "Breast cancer":
        rows = [["8423", row[-1], *row[:-1]] for row in [*rows, ["1"] * 32 + ["?", "N"]]]
        path.write_text("".join(",".join(row) + "\n" for row in rows))
    else:
        start, separator = ("  ", "   ") if name == "German credit" else ("", ",")
        path.write_text("".join(f"{start}{separator.join(row)}{start}\n" for row in rows))


@pytest.mark.parametrize("name", uci.SOURCES)
@pytest.mark.parametrize("form", ["uci", "csv", "spreadsheet"])
def test_reads_each_form(tmp_path, name, form):
    frame, options = (
        table(name),
        {"sep": ";", "encoding": "utf-16"} if form == "spreadsheet" else {},
    )
    if form == "uci":
        write_as_uci(tmp_path, name)
    else:
        frame.to_csv(tmp_path / uci.SOURCES[name].csv_name, index=False, **options)
    X, y = uci.read(tmp_path, name)
    np.testing.assert_array_equal(X, frame.iloc[:, int(name == "Breast cancer") : -1])
    np.testing.assert_array_equal(y > 0, frame.label == "R")


SAVED = {
    "title": lambda t: "Survey, 2024; 194 rows\n\n" + t.to_csv(index=False),
    "decimal commas": lambda t: t.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": lambda t: t.to_csv(index=False, decimal=","),
    "no header": lambda t: t.to_csv(index=False, header=False, sep="\t", decimal=","),
    "sep line": lambda t: "sep=:\r\n" + t.to_csv(index=False, sep=":", lineterminator="\r\n"),
    "empty columns": lambda t: t.reindex(columns=["", *t.columns[:3], "notes", *t.columns[3:]])
    .to_csv(index=False),
    "remarks": lambda t: t.assign(remarks="geprüft").to_csv(index=False),
    "label first": lambda t: t.set_index("label").rename_axis(" Label").to_csv(),
    "time moved": lambda t: t[[*t.columns[1:], "time"]].to_csv(index=False),
    "thousands": lambda t: t.to_csv(index=False, float_format="{:,.2f}".format),
}  # fmt: skip


@pytest.mark.parametrize("form", SAVED)
def test_reads_what_spreadsheets_save(tmp_path, form):
    frame = table("Breast cancer").rename(columns={"x0": "time"}).assign(x5=1234.5)
    (tmp_path / "wpbc.csv").write_bytes(SAVED[form](frame).encode("cp1252"))
    X, y = uci.read(tmp_path, "Breast cancer")
    np.testing.assert_array_equal(X, frame.iloc[:, 1:-1])
    np.testing.assert_array_equal(y > 0, frame.label == "R")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "neither sonar.all-data nor sonar.csv"),
        ("", r"sonar\.csv has no rows"),
        ("1;" * 59 + "1,234;R\n", "line 1: '1,234' may have a decimal comma or a thousands"),
        ("1,5;" * 59 + "2.5;R\n", r"line 1: '2\.5' is not a number with a decimal comma"),
        ("1," * 60 + "R\n" + "1," * 59 + ",M\n", "line 2: expected 60 .* but found 60"),
        ("1," * 60 + "R\n", r"expected two classes, found \['R'\]"),
        ("1,2,R\n", r"sonar\.csv, line 1: expected 60"),
        ("\n" + "1," * 59 + "x,R\n", r"sonar\.csv, line 2: 'x' is not a number"),
    ],
)
def test_a_missing_or_malformed_file_is_named(tmp_path, text, message):
    if text is not None:
        (tmp_path / "sonar.csv").write_text(text)
    with pytest.raises(uci.DataError, match=message):
        uci.read(tmp_path, "Sonar")


def test_writes_every_table_and_resumes(tmp_path, monkeypatch):
    plan, run, ran = reproduce_paper.plan, reproduce_paper.run, []
    tasks = [
        task
        for task in plan(True, {"Immunotherapy": None})
        if task["repeat"] == 0
        and task.get("n", 0) <= 100
        and task.get("sigma", 0.2) == 0.2
        and task.get("tau", 0.1) == 0.1
        and task.get("lam", 1) == 1
    ]
    for name in uci.SOURCES:
        write_as_uci(tmp_path, name)
    monkeypatch.setattr(reproduce_paper, "plan", lambda *_: tasks)
    monkeypatch.setattr(reproduce_paper, "run", lambda *a: ran.append(a) or run(*a))
    monkeypatch.setattr(sys, "argv", ["", "--jobs=1", f"--data={tmp_path}", f"--out={tmp_path}"])
    reproduce_paper.main()
    first = pd.read_csv(tmp_path / "table1.csv")
    assert set(first.method) == {"hinge", "conic", "default", "bayes"}
    assert first[first.method == "default"]["mean"].max() < 3
    for name in (
        "table2.csv",
        "table3.csv",
        "table4.csv",
        "strength.csv",
        "figure1.png",
        "figure2.png",
    ):
        assert (tmp_path / name).stat().st_size > 100

    log = tmp_path / "finished.jsonl"
    log.write_text(log.read_text()[:-20])
    reproduce_paper.main()
    assert len(ran) == len(tasks) + 1
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table1.csv"), first)
