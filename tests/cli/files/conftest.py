import pytest

from rsvm_torch.cli.files import Area, Edit
from rsvm_torch.cli.files.formats import read_sheets, write_sheet


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def append():
    """Write the first sheet of ``source`` with a new column, and read the result."""

    def append(source, target, cells=None, name="new", like=None, **options):
        sheet = read_sheets(source, **options)[0]
        width = max(map(len, sheet.rows), default=0)
        cells = ["x"] * (len(sheet.rows) - 1) if cells is None else cells
        edit = Edit(
            area=Area(0, 0, len(cells), width),
            rows=range(1, len(cells) + 1),
            columns=range(width + 1),
            cells={i: {width: cell} for i, cell in enumerate([name, *cells])},
            like={} if like is None else {width: like},
        )
        with target.open("wb") as file:
            write_sheet(file, sheet, edit, target)
        return read_sheets(target, **options)[0]

    return append
