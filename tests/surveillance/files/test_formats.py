import datetime as dt
import gzip
import io
import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from osmc.schemas import limits
from osmc.schemas.errors import InputError
from osmc.schemas.observation import Observation
from osmc.surveillance.files import FileOptions, read_observations
from tests.surveillance.files.samples import day

HEADER = ["location", "date", "value"]
ROWS = [["01", day(0), 1200], ["01", day(1), 1.234], ["Réunion", day(0), None], ["US", day(0), 0.5]]
EXPECTED = [Observation(*row) for row in ROWS]
CLEAN = (
    "location,date,value\n01,2021-02-01,1200\n01,2021-02-02,1.234\n"
    "Réunion,2021-02-01,\nUS,2021-02-01,0.5\n"
)
EVENTS = [{"stream": s, "date": str(d), "value": v} for s, d, v in ROWS]


def workbook(merge=None, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(file := io.BytesIO())
    return file.getvalue()


def parquet():
    streams, dates, values = zip(*ROWS, strict=True)
    times = [dt.datetime.combine(date, dt.time(18)) for date in dates]
    pq.write_table(pa.table([streams, times, values], HEADER), file := io.BytesIO())
    return file.getvalue()


SAVED = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200"),
    "excel hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "padded": CLEAN.replace(",", "\u00a0, "),
    "trailing separators": CLEAN.replace("\n", ",\n") + ",,,\n",
    "guarded zeros": CLEAN.replace("\n01,", '\n="01",'),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "excel": workbook(Notes=[["Read me"]], Data=[["Title"], [], HEADER, *ROWS]),
    "merged cells": workbook("A2:A3", Data=[HEADER, *ROWS]),
    "parquet": parquet(),
    "json lines": "\n\n".join(map(json.dumps, EVENTS)),
    "json array": json.dumps(EVENTS, indent=2),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_reports(read, form):
    assert read(SAVED[form]) == EXPECTED


def test_a_guessed_encoding_is_said_aloud_and_can_be_set(read):
    table = "location,date,value\nPlzeň,2021-02-01,1\n".encode("cp1250")
    read(table)
    assert "--encoding" in read.warnings[0]
    assert read.streams(table, encoding="cp1250") == ["Plzeň"]
    assert "unknown" in read.refusal(table, encoding="klingon")
    assert "not utf-8" in read.refusal(table, encoding="utf-8")


def test_several_sheets_of_data_need_a_choice(read):
    book = workbook(Old=[HEADER, ROWS[0]], New=[HEADER, *ROWS])
    assert '"Old", "New". Pass --sheet' in read.refusal(book)
    assert read(book, sheet="new") == EXPECTED
    assert "not among the sheets" in read.refusal(book, sheet="Newer")


def test_a_workbook_error_names_the_row_as_the_sheet_numbers_it(read):
    assert "row 4" in read.refusal(workbook(Data=[[], [], HEADER, ["01", day(0), "many"]]))


def test_events_keep_every_field(read):
    event = {**EVENTS[2], "signal": "deaths", "days": 7, "kind": "cumulative", "below": 5}
    [observation] = read(json.dumps({**event, "as_of": "2021-02-03", "population": 9}), "a.jsonl")
    assert observation == Observation(
        "Réunion", day(0), None, "deaths", 7, "cumulative", day(2), 5, 9
    )


def test_json_records_that_are_not_events_are_a_table(read):
    records = '{"day": "2021-02-01", "ill": 4}\n{"day": "2021-02-08", "ill": 6}\n'
    assert read(records, "ward.jsonl") == [
        Observation("ward", day(0), 4, days=7),
        Observation("ward", day(7), 6, days=7),
    ]


@pytest.mark.parametrize("mark", ["true", "1.0", '"TRUE"'])
def test_a_deletion_is_never_read_as_a_count(read, mark):
    record = '{{"stream": "a", "date": "2021-02-0{}", "value": 4, "delete": {}}}\n'.format
    assert read.values(record(1, "false") + record(2, "NaN"), name="a.jsonl") == [4, 4]
    refusal = read.refusal(record(1, "null") + record(2, mark), "a.jsonl")
    assert "line 2: This is a deletion" in refusal


def _midnight(date):
    return (date - dt.date(1970, 1, 1)).days * 86_400


RESAVED = {
    "as events": lambda r: r,
    "NaN": lambda r: r | {"value": float("nan") if r["value"] is None else float(r["value"])},
    "NA": lambda r: r | {"value": "NA" if r["value"] is None else r["value"]},
    "NA left out": lambda r: {name: held for name, held in r.items() if held is not None},
    "empty as_of": lambda r: r | {"as_of": float("nan")},
    "numbers as text": lambda r: r | {"value": str(r["value"] or "")},
    "timestamps": lambda r: r | {"date": f"{r['date']}T00:00:00.000Z"},
    "milliseconds": lambda r: r | {"date": _midnight(r["date"]) * 1000},
    "seconds": lambda r: r | {"date": _midnight(r["date"])},
    "an extra key": lambda r: {"_row": "1", **r, "note": {"by": "x"}},
    "lists of one": lambda r: {name: [held] for name, held in r.items()},
}


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("form", RESAVED)
def test_json_from_pandas_or_r_reads_as_the_same_table_in_csv(read, form, step):
    rows = [{"stream": "01", "date": day(n * step), "value": v} for n, v in enumerate([9, None, 7])]
    expected = [Observation(**row, days=step) for row in rows]
    records = [json.dumps(RESAVED[form](row), default=str) for row in rows]
    assert read("\n".join(records), "a.jsonl", dated="end") == expected
    assert read(f"[{','.join(records)}]", "a.json", dated="end") == expected
    assert read.warnings == []


def test_events_that_passed_through_a_data_frame_keep_their_bounds_and_periods(read):
    record = '{"stream":"a","date":1612137600000,"value":NaN,"days":7.0,"below":5.0}'
    assert read(record, "a.jsonl") == [Observation("a", day(0), None, days=7, below=5)]


@pytest.mark.parametrize("field", ["kind", "as_of"])
def test_a_field_that_cannot_be_understood_is_not_passed_over_in_silence(read, field):
    read(json.dumps({**EVENTS[0], field: "cumulativ"}), "a.jsonl")
    assert f'"{field}" is not read' in read.warnings[0]


def test_a_misspelt_field_and_a_time_zone_are_pointed_out(read):
    read('{"stream":"a","date":1612134000000,"value":4,"dayz":7}', "a.jsonl")
    assert '"dayz" is not "days"' in read.warnings[0]
    assert "UTC" in read.warnings[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (bytes(range(256)), "not CSV"),
        ("<!DOCTYPE html><html>", "web page"),
        (SAVED["gzip"][:-12], "gzip file is damaged"),
        (SAVED["excel"][:-100], "not a workbook"),
        (SAVED["parquet"][:-9], "Parquet file cannot be read"),
        (json.dumps(EVENTS[0]) + '\n{"stream": "01", "da', "line 2"),
        ('date,value,note\n2021-02-01,1,"oops\n2021-02-02,2,\n', "line 2: A quotation mark"),
        ("date,value\n2021-02-01,1,234\n", "line 2: There are 3 fields"),
    ],
    ids=range(9),
)
def test_a_damaged_file_is_refused_with_the_cause(read, content, cause):
    assert cause in read.refusal(content)


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_a_path_that_is_no_file_is_refused(tmp_path, name):
    with pytest.raises(InputError, match="Check the path"):
        read_observations(tmp_path / name, FileOptions(), pytest.fail)


@pytest.mark.parametrize(
    "content",
    [CLEAN * 200, gzip.compress(CLEAN.encode() * 200), SAVED["excel"]],
    ids=["plain", "gzip", "excel"],
)
def test_the_size_limit_also_holds_after_unpacking(read, monkeypatch, content):
    monkeypatch.setattr(limits, "FILE_BYTES", 10_000)
    assert "limit" in read.refusal(content)


def test_the_mark_that_ends_a_dos_file_is_no_part_of_its_last_count(read):
    assert read.values("region,date,value\nZürich,2021-02-01,5\x1a".encode("cp1252")) == [5]


@pytest.mark.parametrize("padding", ["", "\x1a", "\x1a" * 100, "\0", "\0" * 4096], ids=len)
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("name", ["Zürich", "ÅÄÖ", "Côte-d’Or", "Bogotá"])
def test_a_small_table_keeps_its_accents_and_only_a_code_page_is_a_guess(
    read, name, encoding, padding
):
    table = f"date,value,location\n2021-02-01,5,{name}{padding}"
    assert read.streams(table.encode(encoding)) == [name]
    assert len(read.warnings) == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("name", ["東京都", "서울", "Москва", "🦠 ward"])
def test_unicode_is_read_in_any_script_whatever_the_text_declares(read, name, encoding):
    table = f"# coding: cp1252\nlocation,date,value\n{name},2021-02-01,5\n"
    assert read.streams(table.encode(encoding)) == [name]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_only_accent_may_be_far_down(read, encoding):
    rows = "".join(f"Bern,{day(n)},5,{'note ' * 1000}\n" for n in range(200))
    table = f"location,date,value,note\n{rows}Zürich,{day(0)},5,\n"
    assert read.streams(table.encode(encoding)) == ["Bern", "Zürich"]
    assert all("line 202" in warning for warning in read.warnings)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_joined_files_may_each_have_a_byte_order_mark(read, encoding):
    parts = [f"location,date,value\n{name},2021-02-01,5\n".encode(encoding) for name in "éb"]
    assert read.streams(b"".join(parts)) == ["é", "b"]


def test_text_in_another_code_page_is_refused_with_the_flag_to_pass(read):
    table = "location,date,value\nŤažká,2021-02-01,1\n".encode("cp1250")
    assert "--encoding" in read.refusal(table)


@pytest.mark.parametrize("decimal", ["point", "comma"])
@pytest.mark.parametrize("form", ["excel", "parquet", "json array"])
def test_a_number_cell_is_its_number_whatever_the_decimal_mark(read, form, decimal):
    assert read(SAVED[form], decimal=decimal) == EXPECTED


@pytest.mark.parametrize("pattern", ["%Y-%d-%m", "%d/%m/%Y", "%Y-%m"])
@pytest.mark.parametrize("form", ["excel", "parquet"])
def test_a_date_cell_is_its_date_whatever_the_date_format(read, form, pattern):
    assert read(SAVED[form], date_format=pattern) == EXPECTED


def test_flags_still_apply_to_the_text_among_typed_cells(read):
    book = workbook(Data=[["date", "value"], [day(0), 1.234], ["2021-02-02", "1.234"]])
    observations = read(book, decimal="comma", date_format="%Y-%d-%m")
    assert [(o.date, o.value) for o in observations] == [(day(0), 1.234), (day(1), 1234)]


def test_a_typed_fraction_is_no_population_and_is_quoted_as_it_is(read):
    book = workbook(Data=[["date", "value", "population"], [day(0), 5, 64.125]])
    assert 'The population "64.125" is not' in read.refusal(book)


def test_a_typed_cell_that_serves_as_a_name_becomes_plain_text(read):
    book = workbook(Data=[["stream", "signal", "date", "value"], [1.234, 2.5, day(0), 5]])
    [observation] = read(book)
    assert (observation.stream, observation.signal) == ("1.234", "2.5")
    assert type(observation.stream) is type(observation.signal) is str


def test_windows_text_whose_cells_are_padded_with_nuls_is_read(read):
    content = "location,date,value\nZürich\0\0\0\0\0,2024-01-01,3\nZürich\0\0\0\0\0,2024-01-02,4\n"
    assert read.streams(content.encode("cp1252")) == ["Zürich"]
    assert "Windows-1252" in read.warnings[0]
