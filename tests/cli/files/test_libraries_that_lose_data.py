"""Where we keep plumbing of our own, the library's call would change or drop what a user has.

If one of these fails, the library has been mended, and our code can go.
"""

import csv
import zipfile
from pathlib import Path

import chardet
import fsspec
import openpyxl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from rsvm_torch.classifier.tables import Number, TableError
from rsvm_torch.cli.files.formats import read_shards, read_sheets
from rsvm_torch.cli.files.formats.xlsx.new import write_workbook


def test_one_stray_byte_does_not_garble_a_file():
    raw = ("name,text\n" + "Müller,schön\n" * 30).encode() + "é,x\n".encode("cp1252")
    assert "Müller" not in raw.decode(chardet.detect(raw)["encoding"], "replace")
    Path("t.csv").write_bytes(raw)
    with pytest.raises(TableError, match=r"line 32.*--encoding"):
        read_sheets(Path("t.csv"))


def test_decimal_commas_are_no_separators():
    text = "price, EUR;label\n1,5;x\n3,1;y\n"
    assert csv.Sniffer().sniff(text, "\t;|,").delimiter == ","
    Path("t.csv").write_text(text)
    assert read_sheets(Path("t.csv"))[0].rows[1] == ["1,5", "x"]


def test_shards_keep_leading_zeros_and_lose_no_column():
    names = ["zip=007/a.parquet", "zip=007/b.parquet"]
    Path("set/zip=007").mkdir(parents=True)
    pq.write_table(pa.table({"x": [1]}), f"set/{names[0]}")
    pq.write_table(pa.table({"x": [2], "y": [3]}), f"set/{names[1]}")
    theirs = pyarrow.dataset.dataset("set", partitioning="hive").to_table()
    assert theirs.to_pydict() == {"x": [1, 2], "zip": [7, 7]}
    assert read_shards(Path("set"), names[:1]).rows[1] == ["1", "007"]
    with pytest.raises(TableError, match="has other columns"):
        read_shards(Path("set"), names)


def test_no_file_of_an_archive_is_dropped():
    with zipfile.ZipFile("t.zip", "w") as archive:
        archive.writestr("train.csv", "x\n1\n")
        archive.writestr("test.csv", "x\n2\n")
    with fsspec.open("t.zip", compression="infer") as file:
        assert file.read() == b"x\n1\n"
    with pytest.raises(TableError, match="has 2 files"):
        read_sheets(Path("t.zip"))


def test_a_new_workbook_keeps_every_digit():
    value = 0.1 + 0.2
    with xlsxwriter.Workbook("theirs.xlsx") as book:
        book.add_worksheet().write(0, 0, value)
    assert openpyxl.load_workbook("theirs.xlsx").active["A1"].value != value
    with open("ours.xlsx", "wb") as file:
        write_workbook(file, "t.csv", {"Sheet1": [[Number(value)]]}, set())
    assert openpyxl.load_workbook("ours.xlsx").active["A1"].value == value
