"""Delimited text keeps its spelling; JSON Lines and Parquet keep their types."""

import json
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rsvm_torch.classifier.tables import Number, TableError
from rsvm_torch.cli.files.formats import read_shards, read_sheets, shard_names
from rsvm_torch.cli.files.walking import walk


def saved(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return Path(name)


@pytest.mark.parametrize("codec", ["utf-8-sig", "UTF_16", "utf-32"])
@pytest.mark.parametrize("has_mark", [True, False])
def test_a_codec_with_a_mark_writes_it_at_most_once(codec, has_mark, append):
    mark = "".encode(codec)
    Path("t.csv").write_bytes("a,b\n1,2\n".encode(codec)[0 if has_mark else len(mark) :])
    append(Path("t.csv"), Path("out.csv"), encoding=codec)
    expected = "a,b,new\n1,2,x\n".encode(codec)[0 if has_mark else len(mark) :]
    assert Path("out.csv").read_bytes() == expected


def test_a_mark_on_every_line_is_removed():
    source = saved("t.csv", '\ufeffa,b\n\ufeff"1,5",2\n')
    assert read_sheets(source)[0].rows == [["a", "b"], ["1,5", "2"]]


@pytest.mark.parametrize(
    ("text", "codec"),
    [
        ("niño mañana", "cp1252"),
        ("café très bon", "cp1252"),
        ("żółć gęślą jaźń", "cp1250"),
        ("хороший товар", "cp1251"),
        ("とても良い商品です", "cp932"),
    ],
)
def test_a_code_page_is_guessed_and_the_note_names_the_option(text, codec):
    [sheet] = read_sheets(saved("t.csv", "n;text\n" + f"1;{text}\n" * 20, codec))
    assert sheet.rows[1] == ["1", text]
    assert "--encoding" in sheet.notes[0]


def test_a_code_page_may_show_only_far_down_the_file():
    source = saved("t.csv", "n;text\n" + "1;plain words\n" * 20_000 + "2;café très bon\n", "cp1252")
    assert read_sheets(source)[0].rows[-1] == ["2", "café très bon"]


def test_each_cell_keeps_its_quotes(append):
    append(saved("t.csv", '"id",size\n"007",15"\n'), Path("out.csv"))
    assert Path("out.csv").read_text() == '"id",size,new\n"007",15",x\n'


def test_stray_quotes_do_not_join_rows_in_silence():
    text = 'a,b\n"one,1\ntwo,2\nthree",3\nfour,4\n'
    assert len(read_sheets(saved("t.tsv", text.replace(",", "\t")))[0].rows) == 5
    assert "line 2 to line 4" in read_sheets(saved("t.csv", text))[0].notes[0]
    assert not read_sheets(saved("t.csv", 'a,b\n"one\ntwo",1\n'))[0].notes


@pytest.mark.parametrize(
    ("source", "separator", "target", "expected"),
    [
        ("t.tsv", "\t", "out.csv", ","),
        ("t.txt", "|", "out.csv", ","),
        ("t.csv", ";", "out.tsv", "\t"),
        ("t.csv", ";", "out.csv", ";"),
    ],
)
def test_a_new_ending_sets_the_separator(source, separator, target, expected, append):
    append(saved(source, f"a{separator}b\n1{separator}2\n"), Path(target))
    assert Path(target).read_text("utf-8-sig").startswith(expected.join(["a", "b", "new"]))


def test_numerals_become_numbers_unless_that_changes_them(append):
    text = (
        "price;zip;card;phone;version;dose\n"
        "1,50;01067;1234567890123456;+4930;1,1;unknown\n"
        "-2;80331;1;7;1,10;3\n"
    )
    append(saved("t.csv", text), Path("out.xlsx"))
    assert list(openpyxl.load_workbook("out.xlsx").active.values)[1:] == [
        (1.5, "01067", "1234567890123456", "+4930", "1,1", "unknown", "x"),
        (-2, "80331", "1", "7", "1,10", 3, "x"),
    ]


def test_a_json_line_keeps_its_text(append):
    lines = [
        '{"a": 1.10, "b":{"new": "}"} }',
        "",
        '{"c":"\\u00e9\u2028","a":12345678901234567890123}',
    ]
    source = saved("t.jsonl", "\r\n".join(lines))
    sheet = append(source, Path("out.jsonl"), [Number("2"), ""])
    assert Path("out.jsonl").read_bytes().decode().split("\r\n") == [
        lines[0][:-1] + ', "new": 2}',
        "",
        lines[2][:-1] + ', "new": null}',
    ]
    assert sheet.where(2) == "line 3"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"a": 1},\n{"a": 2}', "line 2: the JSON array breaks off"),
        ('[{"a": 1},\n{"a": }]', "line 2: invalid JSON"),
        ('[{"a": 1}, 2]', "record 2: this JSON is not an object"),
        ('{"a": 1}\n{"a": \n', "line 2: invalid JSON"),
        ("1\n", "object"),
    ],
)
def test_other_json_is_refused_by_name(text, message):
    with pytest.raises(TableError, match=message):
        read_sheets(saved("t.jsonl", text))


ARROW = pa.table(
    {
        "label": pa.array([1, None], pa.int8()),
        "kind": pa.array(["a", "b"]).dictionary_encode(),
        "weight": pa.array([0.5, None], pa.float32()),
        "price": [Decimal("1.10"), Decimal("2.00")],
        "seen": pa.array([datetime(2024, 1, 2, 3), None], pa.timestamp("ms", "UTC")),
        "day": [date(2024, 1, 2), None],
        "tags": [["x"], []],
        "image": [{"bytes": b"\xff"}, None],
        "ok": [True, False],
    },
    metadata={"origin": "mine"},
)


def test_parquet_keeps_its_types_metadata_and_compression(append):
    pq.write_table(ARROW, "t.parquet", compression="zstd")
    append(Path("t.parquet"), Path("out.parquet"), [Number("3"), ""], like=0)
    after = pq.read_table("out.parquet")
    assert after.drop_columns("new").equals(pq.read_table("t.parquet"), check_metadata=True)
    assert after["new"].type == pa.int8() and after["new"].to_pylist() == [3, None]
    assert pq.read_metadata("out.parquet").row_group(0).column(0).compression == "ZSTD"


def test_types_survive_a_conversion(append):
    pq.write_table(ARROW, "t.parquet")
    append(Path("t.parquet"), Path("out.jsonl"))
    first = json.loads(Path("out.jsonl").read_text().splitlines()[0])
    assert [first[key] for key in ("label", "weight", "tags", "ok")] == [1, 0.5, ["x"], True]
    append(Path("out.jsonl"), Path("back.parquet"), name="newer")
    kept = ["label", "kind", "weight", "tags", "ok"]
    assert pq.read_table("back.parquet", columns=kept).to_pylist() == ARROW.select(kept).to_pylist()


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_stays_one_and_keeps_its_layout(indent, append):
    records = [{"a": 1, "b": ["]", {"c": None}]}, {"a": 2}]
    sheet = append(saved("t.json", json.dumps(records, indent=indent)), Path("out.json"))
    expected = json.dumps([record | {"new": "x"} for record in records], indent=indent)
    assert Path("out.json").read_text() == expected and sheet.where(2) == "record 2"


def test_a_nested_nan_is_written_as_null(append):
    pq.write_table(pa.table({"a": [[1.5, float("nan"), float("inf")]]}), "t.parquet")
    append(Path("t.parquet"), Path("out.jsonl"))
    assert Path("out.jsonl").read_text() == '{"a": [1.5, null, null], "new": "x"}\n'


@pytest.mark.parametrize("moment", ["9999-12-31T00:00:00.000001", "2024-01-01T00:00:00.000000001"])
def test_sparks_timestamps_are_kept(moment, append):
    table = pa.table({"until": np.array([moment], "datetime64")})
    pq.write_table(table, "t.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    append(Path("t.parquet"), Path("out.parquet"))
    unit = table["until"].type.unit
    assert pq.read_table("out.parquet", coerce_int96_timestamp_unit=unit)["until"] == table["until"]
    assert pq.read_metadata("out.parquet").schema.column(0).physical_type == "INT96"


@pytest.mark.parametrize("store_schema", [True, False])
def test_a_repeated_value_counts_in_full_towards_the_limit(store_schema, monkeypatch):
    monkeypatch.setattr("rsvm_torch.cli.files.formats.parquet.MOST_BYTES", 1_000_000)
    notes = pa.DictionaryArray.from_arrays([0] * 2000, ["x" * 1000])
    pq.write_table(pa.table({"notes": notes}), "t.parquet", store_schema=store_schema)
    with pytest.raises(TableError, match="1,000,000 bytes, unpacked"):
        read_sheets(Path("t.parquet"))


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zst", "zip"])
def test_a_compressed_file_is_read_within_the_limit(suffix, monkeypatch):
    path = Path(f"t.csv.{suffix}")
    frame = pd.DataFrame({"a": ["x"] * 500, "b": "y"})
    if suffix == "zst":
        path.write_bytes(pa.compress(frame.to_csv(index=False).encode(), "zstd", asbytes=True))
    else:
        frame.to_csv(path, index=False)
    assert read_sheets(path)[0].rows == [["a", "b"], *[["x", "y"]] * 500]
    with monkeypatch.context() as patch, pytest.raises(TableError, match="bytes, unpacked"):
        patch.setattr("rsvm_torch.cli.files.formats.compressed.MOST_BYTES", 1000)
        read_sheets(path)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(TableError, match="cannot be unpacked"):
        read_sheets(path)


def test_shards_are_one_table_with_the_columns_of_their_partitions():
    table = pa.table({"x": [1, 2, 3], "kind": ["a b", None, "c"]})
    pq.write_to_dataset(table, "set", partition_cols=["kind"])
    sheet = read_shards(Path("set"), shard_names(walk(Path("set")).names))
    assert sorted(sheet.rows) == [["1", "a b"], ["2", ""], ["3", "c"], ["x", "kind"]]
    pq.write_table(pa.table({"y": [1]}), "set/other.parquet")
    with pytest.raises(TableError, match=r"other\.parquet has other columns"):
        read_shards(Path("set"), shard_names(walk(Path("set")).names))


def test_fasttexts_format_is_named():
    with pytest.raises(TableError, match="fastText's format"):
        read_sheets(saved("t.txt", "__label__a one, two\n__label__b three\n"))
