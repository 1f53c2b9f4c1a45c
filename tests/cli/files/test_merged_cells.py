"""calamine is told whether to read merged cells, since its default is to change."""

import io

import openpyxl
import pytest

from rsvm_torch.cli.files.formats.workbook import read_workbook


@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_a_merged_label_fills_its_rows():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in (["label", "size"], ["a", 1], [None, 2]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(file)
    [sheet] = read_workbook("a.xlsx", file.getvalue(), None)
    assert [row[0] for row in sheet.rows] == ["label", "a", "a"]
