"""The script that reproduces the paper, and its reader."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import reproduce_paper
from paper import protocol, report, uci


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


def test_table_3_is_made_from_the_sets_that_the_folder_has(tmp_path, monkeypatch, capsys):
    write_as_uci(tmp_path, "Immunotherapy")
    monkeypatch.setattr(reproduce_paper, "TAUS", [0.1])
    bench = reproduce_paper.Bench(
        tmp_path, results=tmp_path, most_seeds=2, chosen={"solver": "auto"}
    )
    reproduce_paper.real(bench)
    printed = capsys.readouterr()
    assert "2 repeats" in printed.out and "(20.7, sd 6.3)" in printed.out
    assert "neither sonar.all-data" in printed.err
    written = pd.read_csv(tmp_path / "paper" / "table3.csv").set_index("method")
    assert written.loc["default", "mean"] < 30  # guessing gets 50


def test_the_default_comes_close_to_the_bayes_error_on_clustered_outliers():
    run = protocol.gaussian(0, "auto", n=100, p=3, sigma=0.2, outliers="clustered", share=0.1)
    assert run["bayes"] == pytest.approx(0.62, abs=0.1)  # Φ(-2.5)
    assert run["default"] < 3 and run["conic uncertified"] == 0


def test_the_standard_error_leaves_out_the_differences_between_pooled_sizes():
    runs = pd.DataFrame(
        {"tau": 0.1, "n": n, "p": 3, "seed": seed, "conic": 1000 / n + 2 * seed}
        for n in (100, 200)
        for seed in range(2)
    )
    [cell] = report.cells(runs, ["tau"], ["conic"]).itertuples()
    assert cell.mean == 8.5 and cell.se == pytest.approx(np.sqrt(1 + 1) / 2)
