"""What goes in comes out, and damaged bytes give a ``TableError`` or a table."""

import csv
import json
import random
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import workbooks
from openpyxl.utils.escape import unescape

from rsvm_torch.classifier.tables import Number, TableError, escaped
from rsvm_torch.cli.files.formats import read_sheets

PIECES = [*"ab7 ,;|\"'\n\r\t=-é字<&>", "\r\n", "😀", "_x0041_", "</c>", "]]>", "\x01"]


def random_text(draw):
    return "".join(draw.choices(PIECES, k=draw.randrange(6)))


def damaged(raw, draw):
    """``raw`` cut short, or with some bytes replaced or removed."""
    start = draw.randrange(len(raw))
    end = start + draw.randrange(1, 20)
    noise = draw.choice([draw.randbytes(end - start), b"", b'"', b"9999999", b"<", b"\0"])
    return raw[:start] if draw.random() < 0.2 else raw[:start] + noise + raw[end:]


@pytest.mark.parametrize("seed", range(4))
def test_delimited_cells_come_back(seed, append):
    draw = random.Random(seed)
    for _ in range(50):
        separator = draw.choice(",;\t|")
        encoding = draw.choice(["utf-8", "utf-8-sig", "utf-16", "utf-32"])
        quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        rows = [
            ["a", "b", "c"],
            *([str(i), random_text(draw), random_text(draw)] for i in range(20)),
        ]
        new = [random_text(draw) for _ in rows[1:]]
        with open("t.csv", "w", encoding=encoding, newline="") as file:
            csv.writer(file, delimiter=separator, quoting=quoting).writerows(rows)
        assert read_sheets(Path("t.csv"))[0].rows == rows
        append(Path("t.csv"), Path("out.csv"), new)
        with open("out.csv", encoding=encoding, newline="") as file:
            written = list(csv.reader(file, delimiter=separator, strict=True))
        expected = [[*row, cell] for row, cell in zip(rows, ["new", *new], strict=True)]
        assert written == [[escaped(cell) for cell in row] for row in expected]


@pytest.mark.parametrize("seed", range(4))
def test_workbook_cells_come_back(seed, append):
    draw = random.Random(seed)
    for _ in range(8):
        values = [None, True, draw.uniform(-1e9, 1e9), 7, "text", " <a> & b "]
        rows = [["a", "b", "c"], *(draw.choices(values, k=draw.randrange(4)) for _ in range(20))]
        source = workbooks.make("t.xlsx", rows=[*rows, ["end"]])
        new = [draw.choice([random_text(draw), Number("0.25")]) for _ in rows]
        before = list(openpyxl.load_workbook(source).active.values)
        sheet = append(source, Path("out.xlsx"), new)
        after = list(openpyxl.load_workbook("out.xlsx").active.values)
        assert [row[:3] for row in after] == before
        assert [unescape(str(row[3] or "")) for row in after[1:]] == new
        assert [sheet.cell(i + 1, 3) for i in range(len(new))] == new


def sample(suffix):
    path = Path(f"t{suffix}")
    frame = pd.DataFrame(workbooks.ROWS, columns=workbooks.HEADER).assign(note='say "hé",\nthen')
    if suffix == ".xlsx":
        workbooks.make(path, workbooks.table_with_totals, workbooks.formulas)
    elif suffix == ".ods":
        frame.to_excel(path, index=False, engine="odf")
    elif suffix == ".parquet":
        frame.to_parquet(path)
    elif suffix == ".jsonl":
        path.write_text("".join(json.dumps(row) + "\n" for row in frame.to_dict("records")))
    else:
        frame.to_csv(path, index=False, sep="\t" if suffix == ".tsv" else ",")
    return path


def n_refusals(source, damage, append):
    """Damage ``source`` many times. Any error but a ``TableError`` fails the test."""
    draw = random.Random(0)
    n_written = 0
    for _ in range(100):
        damage(draw)
        with suppress(TableError):
            append(source, Path("out" + source.suffix.replace("ods", "xlsx")))
            n_written += 1
    return 100 - n_written


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".ods", ".jsonl", ".parquet"])
def test_damaged_bytes_give_no_traceback(suffix, append):
    source = sample(suffix)
    raw = source.read_bytes()
    assert n_refusals(source, lambda draw: source.write_bytes(damaged(raw, draw)), append) > 0


@pytest.mark.parametrize("part", [workbooks.SHEET, "xl/workbook.xml", "xl/tables/table1.xml"])
def test_damaged_xml_in_a_sound_archive_gives_no_traceback(part, append):
    source = sample(".xlsx")
    parts = workbooks.parts(source)

    def damage(draw):
        workbooks.save_parts(source, parts | {part: damaged(parts[part], draw)})

    assert n_refusals(source, damage, append) > 0


def test_an_archive_past_the_limit_is_refused_without_being_unpacked(monkeypatch):
    source = workbooks.make("t.xlsx")
    workbooks.save_parts(source, workbooks.parts(source) | {"xl/media/big": bytes(2_000_000)})
    monkeypatch.setattr("rsvm_torch.cli.files.formats.xlsx.archive.MOST_BYTES", 1_000_000)
    monkeypatch.setattr(zipfile.ZipFile, "open", None)
    with pytest.raises(TableError, match="the limit is 1,000,000 bytes, unpacked"):
        read_sheets(source)
