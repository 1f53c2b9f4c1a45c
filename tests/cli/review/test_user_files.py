"""A review harms nothing in a user's file, and says what it took from it."""

import json
import re
import shutil
from pathlib import Path

import odf.style
import odf.table
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import workbooks
from locations import FIXTURES
from reviews import save_answers
from workbooks import HEADER, ROWS, as_text, make

from rsvm_torch.__main__ import main
from rsvm_torch.cli.commands import review as command
from rsvm_torch.cli.review.io import source as opening
from rsvm_torch.cli.review.io.added import ADDED, CHECKED_LABEL
from rsvm_torch.cli.review.io.source import Request, read_source

FRAME = pd.DataFrame(ROWS, columns=HEADER)


def review(name, *options, label="queue"):
    main(["review", str(name), "--label", label, *options])


def worksheet(name="t.reviewed.xlsx"):
    return openpyxl.load_workbook(name).active


@pytest.fixture
def refused(monkeypatch):
    """Assert that a review stops before the fit, and touches no file."""

    def refused(message, *arguments, **options):
        before = {path: path.read_bytes() for path in Path().iterdir()}
        with monkeypatch.context() as patch, pytest.raises(SystemExit, match=message):
            patch.setattr(command, "judge", None)
            review(*arguments, **options)
        assert {path: path.read_bytes() for path in Path().iterdir()} == before

    return refused


def side_note(cell):
    return lambda book, sheet: sheet.write(cell, "ask about refunds")


def test_the_columns_join_a_table_and_its_totals_are_no_row(capsys):
    review(make("t.xlsx", workbooks.table_with_totals, side_note("K2")))
    assert "Read 30 rows" in capsys.readouterr().out
    review("t.reviewed.xlsx", "--out", "t.reviewed.xlsx")
    sheet = worksheet()
    assert sheet.tables["Table1"].ref == "A1:I32"
    assert sheet.tables["Table1"].column_names == [*HEADER, *ADDED]
    assert [cell.value for cell in sheet[32][2:9]] == ["all"] + [None] * 6
    assert sheet["K2"].value == "ask about refunds"


@pytest.mark.parametrize("feature", [workbooks.table_with_totals, workbooks.sheet_filter])
def test_a_note_in_the_way_of_a_sortable_range_is_refused(feature, refused):
    make("t.xlsx", feature, side_note("F3"))
    refused("cell F3 is in the way .* Insert 6 empty columns after column C", "t.xlsx")


def test_a_note_beside_a_plain_range_is_passed_with_a_warning(capsys):
    review(make("t.xlsx", side_note("E3")))
    assert "from F on. Select them all before you sort" in capsys.readouterr().out
    assert [worksheet()[cell].value for cell in ("E3", "F1")] == ["ask about refunds", ADDED[0]]


def test_merged_cells_label_each_row_and_a_merged_heading_is_no_row():
    def headings(book, sheet):
        sheet.merge_range("A33:F33", "Source: the help desk", book.add_format())

    source = read_source(Request(make("t.xlsx", workbooks.merged_labels, headings), "queue"))
    assert list(source.label.cells) == ["billing"] * 4 + [row[2] for row in ROWS[4:]]
    assert min(source.region.positions(ADDED).values()) == 3


def test_the_visible_sheet_with_the_data_is_taken_unless_another_is_named(capsys, refused):
    def other_sheets(book, sheet):
        guide = book.add_worksheet("guide")
        guide.write_row(0, 0, ["queue", "meaning"])
        guide.write_row(1, 0, ["billing", "money"])
        guide.write_blank(999, 0, None, book.add_format({"bold": True}))
        backup = book.add_worksheet("backup")
        backup.hide()
        for i, row in enumerate([HEADER, *ROWS, *ROWS], 2):
            backup.write_row(i, 0, row)

    source = make("t.xlsx", other_sheets)
    region = read_source(Request(source, "queue")).region
    assert region.sheet.title == "data" and "['guide', 'backup']" in region.notes[0]
    refused("no sheet 'old', only", source, "--sheet", "old")
    review(source, "--sheet", "Backup")
    printed = capsys.readouterr().out
    assert "Read 60 rows of t.xlsx, sheet 'backup'" in printed and "header is row 3." in printed


@pytest.mark.parametrize(("name", "label"), [("t.csv", "3"), ("t.xlsx", "C")])
def test_a_file_without_a_header_gets_one_and_goes_round_again(name, label):
    (FRAME.to_csv if name == "t.csv" else FRAME.to_excel)(name, index=False, header=False)
    for _ in range(2):
        review(name, "--no-header", "--out", name, label=label)
        result = as_text(name)
        assert list(result) == ["column 1", "column 2", "column 3", *ADDED]
        assert result.iloc[:, :3].to_numpy().tolist() == FRAME.astype(str).to_numpy().tolist()


def test_a_missing_header_is_noticed(capsys, refused):
    FRAME.to_csv("t.csv", index=False, header=False)
    refused("pass --no-header", "t.csv")
    make("t.xlsx", workbooks.chart, rows=ROWS)
    refused("Insert an empty row above", "t.xlsx", "--no-header", label="3")
    review("t.csv", label="billing")
    assert "pass --no-header --label 3" in capsys.readouterr().out


@pytest.mark.parametrize("name", ["Suggested_Label", "suggested_label", " suspect_score"])
def test_a_users_column_with_one_of_our_names_is_refused(name, refused):
    FRAME.assign(**{name: "mine"}, verified_label="").to_csv("t.csv", index=False)
    refused(f"its own column '{name}'", "t.csv")


def test_a_users_alternative_label_is_kept_in_every_round():
    mine = FRAME.assign(Alternative_Label=["billing", "billing", "delivery"] * 10)
    mine.to_csv("t.csv", index=False)
    for _ in range(2):
        review("t.csv", "--out", "t.csv")
        result = as_text("t.csv")
        assert list(result) == [*mine, *ADDED[:-1], "alternative_label_2"]
        assert result.Alternative_Label.tolist() == mine.Alternative_Label.tolist()


def test_our_records_are_known_wherever_they_stand_and_a_users_own_are_kept(capsys):
    mine = {"check_status": ["done", "open"] * 15, "picture_key": [f"p{i}" for i in range(30)]}
    ours = pd.DataFrame({"check_status_2": ["left out"] * 3 + [""] * 27})
    table = ours.join(FRAME).assign(verified_label="", **mine)
    table.to_csv("t.csv", index=False)
    review("t.csv", "--out", "t.csv")
    assert ", 3 left out" in capsys.readouterr().out
    assert as_text("t.csv")[list(table)].equals(table.astype(str))


def test_a_mistyped_status_is_refused(refused):
    statuses = ["left out", "skipped", "lef out"] + [""] * 27
    FRAME.assign(verified_label="", check_status=statuses).to_csv("t.csv", index=False)
    refused("line 4: the check_status 'lef out' must be", "t.csv")


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_file_that_0_3_reviewed_goes_on(suffix, capsys):
    name = shutil.copy(FIXTURES / f"reviewed_v3.{suffix}", f"t.{suffix}")
    before = as_text(name)
    review(name)
    after = as_text(f"t.reviewed.{suffix}")
    assert list(after) == [*before, "alternative_label", CHECKED_LABEL]
    kept = [column for column in before if column not in ADDED[:4]]
    pd.testing.assert_frame_equal(after[kept], before[kept])
    typed = after[after.verified_label != ""]
    assert len(typed) > 0 and f" {len(typed)} verified" in capsys.readouterr().out
    assert (typed.suggested_label.str.lower() == typed.verified_label.str.lower()).all()


def test_columns_that_0_3_left_outside_a_table_join_it_and_a_remark_stays():
    old = [[*HEADER, *ADDED[:5], "alternative_label"]]
    old += [[*row, row[2], 0.9, 0.1, "", row[2], "ask again"] for row in ROWS]
    review(make("t.xlsx", workbooks.table_with_totals, rows=old))
    sheet = worksheet()
    assert sheet.tables["Table1"].column_names == [*old[0], "alternative_label_2", CHECKED_LABEL]
    assert [cell.value for cell in sheet[2][7:10]] == ["billing", "ask again", "delivery"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("r.csv", b"x,queue,verified_label\n1,a,b,ask again\n"),
        ("r.csv", b"x,queue,verified_label\n1,a,,b\n"),
        ("r.csv", b'x,queue,verified_label\n"1,a,b\n'),
        ("r.csv", b"x,verified_label,verified_label\n1,a,b\n"),
        ("r.xlsx", b"PK\x03\x04 cut short"),
    ],
)
def test_a_review_that_cannot_be_read_is_not_replaced(name, content, refused):
    FRAME.to_csv("t.csv", index=False)
    Path(name).write_bytes(content)
    refused("may hold verified labels", "t.csv", "--out", name)


def test_a_users_page_is_not_replaced_by_the_report(refused):
    FRAME.to_csv("t.csv", index=False)
    Path("index.html").write_text("mine")
    refused("not an earlier report", "t.csv", "--out", "index.csv")


@pytest.mark.parametrize(("module", "step"), [(opening, "read_sheets"), (command, "judge")])
def test_a_file_that_is_saved_while_it_is_read_or_fitted_is_left_alone(module, step, monkeypatch):
    FRAME.to_csv("t.csv", index=False)
    run = getattr(module, step)

    def run_then_save(*arguments, **options):
        result = run(*arguments, **options)
        Path("t.csv").write_text("newer work")
        return result

    monkeypatch.setattr(module, step, run_then_save)
    with pytest.raises(SystemExit, match="was saved while the command ran"):
        review("t.csv", "--out", "t.csv")
    assert Path("t.csv").read_text() == "newer work"


def test_what_xlsx_cannot_hold_is_refused(refused):
    FRAME.assign(body=["a b " * 9000] + ["c d"] * 29).to_csv("t.csv", index=False)
    refused("cell D2 is too long for xlsx", "t.csv", "--out", "t.xlsx")


@pytest.mark.parametrize(("other", "expected"), [("'-2+3", "@shop hi"), ("-2+3", "'@shop hi")])
def test_apostrophes_leave_a_workbook_that_was_saved_from_a_reviewed_csv(other, expected):
    rows = [[*HEADER, *ADDED[:5]], ["'@shop hi", 1, "billing"], [other, 2, "billing"], *ROWS]
    review(make("t.xlsx", rows=rows))
    assert worksheet()["A2"].value == expected


def test_json_lines_keep_their_text_and_the_type_of_their_labels():
    records = [{"text": t, "meta": {"n": n}, "queue": int(q == "billing")} for t, n, q in ROWS]
    lines = [json.dumps(record, separators=(",", ":")) for record in records]
    Path("t.jsonl").write_text("\n".join(lines) + "\n")
    review("t.jsonl")
    once = Path("t.reviewed.jsonl").read_text()
    review("t.reviewed.jsonl", "--out", "twice.jsonl")
    assert Path("twice.jsonl").read_text() == once
    for line, written in zip(lines, once.splitlines(), strict=True):
        record = json.loads(written)
        assert written.startswith(line[:-1]) and list(record)[3:] == list(ADDED)
        assert record["alternative_label"] == 1 - record["queue"]
        assert record["verified_label"] is None


def test_parquet_goes_round_the_loop_with_its_types(capsys):
    labels = (FRAME.queue == "billing").astype("int16")
    FRAME.assign(queue=labels, vector=[[i, 0.5] for i in range(30)]).to_parquet("t.parquet")
    review("t.parquet", "--out", "r.parquet")
    assert pq.read_schema("r.parquet").field("verified_label").type == pa.int16()
    pd.read_parquet("r.parquet").assign(verified_label=labels[:4]).to_parquet("r.parquet")
    before = pq.read_table("r.parquet")
    review("r.parquet", "--out", "r.parquet")
    after = pq.read_table("r.parquet")
    assert after.drop_columns(CHECKED_LABEL).schema == before.schema
    assert after["verified_label"] == before["verified_label"]
    assert after[CHECKED_LABEL] == before["verified_label"].cast(pa.int16())
    printed = capsys.readouterr().out
    assert " 4 verified" in printed and "Used as vector: 'vector'" in printed


def test_an_ods_file_says_which_format_was_written(capsys):
    FRAME.to_excel("t.ods", index=False, engine="odf")
    review("t.ods")
    assert "written as xlsx" in capsys.readouterr().out
    assert list(as_text("t.reviewed.xlsx")) == [*HEADER, *ADDED]


def test_the_report_lists_duplicates_by_the_rows_of_a_spreadsheet():
    frame = FRAME.assign(text=FRAME.text.str.replace(" case", "\ncase"))
    frame.loc[30] = [frame.text[0], frame.amount[0], "delivery"]
    Path("t.csv").write_text("Tickets\n" + frame.to_csv(index=False))
    review("t.csv")
    page = re.sub("<.*?>", "", Path("t.reviewed.html").read_text("utf-8"))
    assert re.search(r"billing: 3\s+delivery: 33\b", page)


@pytest.mark.parametrize("locked", ["out", "out/r.csv", "out/r.html"])
def test_what_is_read_only_is_refused_and_kept(locked, monkeypatch):
    FRAME.to_csv("t.csv", index=False)
    Path("out").mkdir()
    review("t.csv", "--out", "out/r.csv")
    Path(locked).chmod(0o555)
    monkeypatch.setattr(command, "judge", None)
    with pytest.raises(SystemExit, match=r"Cannot write out/r\.\w+: it.* is read-only"):
        review("t.csv", "--out", "out/r.csv")


@pytest.mark.parametrize("most_bytes", [500, 9000])
def test_a_full_disk_gets_a_plain_message_and_leaves_nothing(most_bytes, monkeypatch):
    resource = pytest.importorskip("resource")
    FRAME.to_csv("t.csv", index=False)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    write = command.ReviewOutput.write_with_report

    def write_with_little_room(*arguments):
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, limits[1]))
        try:
            write(*arguments)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)

    monkeypatch.setattr(command.ReviewOutput, "write_with_report", write_with_little_room)
    with pytest.raises(SystemExit, match=r"Cannot write t\.reviewed\.\w+: there is no room left"):
        review("t.csv")
    assert list(Path().iterdir()) == [Path("t.csv")]


def test_a_formula_that_spills_does_not_join_an_excel_table(refused):
    def spill(book, sheet):
        sheet.write("D1", "doubled")
        sheet.write_dynamic_array_formula("D2:D31", "=2*B2:B31")

    make("t.xlsx", workbooks.table_with_totals, spill)
    refused("cell D1 is in the way .* after column C", "t.xlsx")


def test_new_columns_take_no_number_format():
    def dates(book, sheet):
        style = book.add_format({"num_format": "yyyy-mm-dd"})
        sheet.set_column("D:K", None, style)
        sheet.write_blank("E2", None, style)

    review(make("t.xlsx", dates))
    sheet = worksheet()
    assert [sheet[cell].number_format for cell in ("E2", "F3")] == ["General"] * 2
    assert sheet.column_dimensions["H"].number_format == "General"
    assert sheet.column_dimensions["J"].number_format == "yyyy-mm-dd"


def test_a_converted_workbook_opens_on_a_visible_sheet():
    with pd.ExcelWriter("t.ods", engine="odf") as book:
        FRAME[["text"]].to_excel(book, sheet_name="lists", index=False)
        FRAME.to_excel(book, sheet_name="data", index=False)
        style = odf.style.Style(name="hidden", family="table")
        style.addElement(odf.style.TableProperties(display="false"))
        book.book.automaticstyles.addElement(style)
        book.sheets["lists"].setAttribute("stylename", "hidden")
    review("t.ods")
    book = openpyxl.load_workbook("t.reviewed.xlsx")
    assert book["lists"].sheet_state == "hidden" and book.active.title == "data"


def test_a_far_cell_is_refused_before_any_grid_is_built(refused, monkeypatch):
    make("t.xlsx", side_note("ZZ1048576"))
    monkeypatch.setattr("python_calamine.CalamineWorkbook.get_sheet_by_name", None)
    refused("too large.* reach to ZZ1048576", "t.xlsx")


def test_so_is_one_in_an_ods_file(refused, monkeypatch):
    with pd.ExcelWriter("t.ods", engine="odf") as book:
        FRAME.to_excel(book, sheet_name="data", index=False)
        far = odf.table.TableRow(numberrowsrepeated=90_000)
        far.addElement(odf.table.TableCell(numbercolumnsrepeated=701))
        far.addElement(odf.table.TableCell(valuetype="float", value=1))
        book.sheets["data"].addElement(far)
    monkeypatch.setattr("rsvm_torch.cli.files.formats.workbook.CalamineWorkbook", None)
    refused("too large.* reach to ZZ90031", "t.ods")


@pytest.mark.parametrize("form", ["numbered", "nullable"])
def test_pandas_reads_a_reviewed_parquet_file(form):
    frame = FRAME.assign(verified_label=pd.array([None] * 30, "Int64"))
    frame = FRAME.set_axis(range(3), axis=1) if form == "numbered" else frame
    frame.to_parquet("t.parquet")
    label = "2" if form == "numbered" else "queue"
    review("t.parquet", label=label)
    save_answers("t.reviewed.html", lambda row: FRAME.queue[row - 1])
    review("t.parquet", "--verified", "answers.json", "--out", "r.parquet", label=label)
    result = pd.read_parquet("r.parquet")
    assert result.iloc[:, :3].to_numpy().tolist() == FRAME.to_numpy().tolist()
    assert result.verified_label.isin(FRAME.queue).sum() == 6
