"""Encodings, layouts, numbers, workbooks and sizes."""

import contextlib
import gzip
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scenarios import InputError
from scenarios.profiles import read_profile
from scenarios.tables import NumberColumn, _table_file
from tests.scenarios.profiles.profile_files import (
    CASE,
    assert_is_simple,
    noted,
    ramp,
    read,
    refusal,
    simple,
    table,
    times,
)

TEXT = simple()
HEADER, *ROWS = TEXT.splitlines()


def lines(*rows):
    return "\n".join(rows)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(*sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


CELLS = list(zip(times(8), ramp(8, 0.5), ramp(8), strict=True))
WORKBOOK = workbook([["Read me"]], [["Site 7"], [], ["Time", "Load", "Wind"], *CELLS])
SAME = {
    "utf-8 mark": TEXT.encode("utf-8-sig"),
    "utf-16 tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.replace("wind", "Éolien").encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"0\.(\d+)", r'"0,\1"', TEXT),
    "bars": TEXT.replace(",", " | "),
    "spaces": TEXT.replace(" ", "T").replace(",", "   "),
    "titles": "Site report, rev. 2\nExported,2021-11-01 08:00\n# 8 rows\n\n" + TEXT,
    "long title": "Notes, with commas; and more\n" * 30 + TEXT.replace(",", "\t"),
    "units row": lines(HEADER, "UTC,pu,pu", *ROWS),
    "footer": TEXT + ",,\nTotal,4.01,1.61\nNo liability, of any kind\n",
    "joined files": lines(HEADER, *ROWS[:5], "", "\ufeff" + HEADER, *ROWS[4:]),
    "newest first": lines(HEADER, *reversed(ROWS)),
    "unnamed times": TEXT.replace("time", ""),
    "remarks": lines(HEADER + ",remark", *(row + ',"a; b\nc"' for row in ROWS)),
    "semicolons in remarks": lines(HEADER + ",remark", *(row + ",a;b" for row in ROWS)),
    "the date last, and on its first row only": lines(
        "time,load,wind,date", ROWS[0][11:] + ",2021-10-22", *(row[11:] for row in ROWS[1:])
    ),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "zip": zipped(data=TEXT),
    "workbook": WORKBOOK,
    "workbook with date and time apart": workbook(
        [["Date", "Time", "Load", "Wind"], *((t.date(), t.time(), *rest) for t, *rest in CELLS)]
    ),
    "workbook with the date on its first row only": workbook(
        [
            ["Date", "Time", "Load", "Wind"],
            *((None if row else t.date(), t.time(), *rest) for row, (t, *rest) in enumerate(CELLS)),
        ]
    ),
}
REFUSED = {
    "the file is empty": b"\n",
    "no rows with a time": HEADER,
    "no header above line 1": lines(*ROWS),
    "binary data": b"\x89PNG" + bytes(range(256)),
    "Excel 97-2003": b"\xd0\xcf\x11\xe0" + bytes(600),
    "HTML, XML or JSON": "<!doctype html><p>Please log in",
    "damaged": WORKBOOK[:900],
    "holds 2 files": zipped(a=TEXT, b=TEXT),
    "line 2 has 5 cells": TEXT.replace(".", ","),
    "line 4 opens a quotation mark": TEXT.replace("0.501,", '"0.501,'),
    "line 4 has numbers but no readable time": TEXT.replace("2021-10-22 00:30:00", "noon"),
    "line 4, column 'load': 'about 0.5' is not a number": TEXT.replace("0.501,", "about 0.5,"),
    "line 4, column 'load': 'inf' is not a number": TEXT.replace("0.501,", "inf,"),
    "line 4, column 'load': '1e999' is too large": TEXT.replace("0.501,", "1e999,"),
    "'0,501' does not have the decimal mark '.'": TEXT.replace("0.501,", '"0,501",'),
    "decimal or a thousands comma": table("time\tload kW", times(2), ["1,234", "1,250"], separator="\t"),
    "'2.000' may have a decimal or a thousands point": table(
        "time\tload kW\twind kW", times(2), ["2.000", "2.044"], ["152", "163"], separator="\t"
    ),
}


@pytest.mark.parametrize("form", SAME)
def test_every_way_of_saving_gives_the_same_profile(tmp_path, form):
    assert_is_simple(read(tmp_path, SAME[form]))


@pytest.mark.parametrize("message", REFUSED)
def test_a_faulty_file_is_refused_with_its_name_and_the_cause(tmp_path, message):
    said = refusal(tmp_path, REFUSED[message])
    assert message in said
    assert "profile.csv" in said


@pytest.mark.parametrize(("unit", "first", "kilowatts"), [("MW", "2.000", 2000), ("kW", "2.0000", 2)])
def test_decimals_beside_whole_hundreds_are_read_where_the_file_settles_them(
    tmp_path, unit, first, kilowatts
):
    text = table(f"time\tload {unit}\twind kW", times(2), [first, "2.044"], ["152", "163"], separator="\t")
    plain = table("time,load kW,wind kW", times(2), [kilowatts, kilowatts * 1.022], [152, 163])
    assert read(tmp_path, text).timeline(2).load == pytest.approx(read(tmp_path, plain).timeline(2).load)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path, message in ((tmp_path / "absent.csv", "cannot be read"), (tmp_path, "folder")):
        with pytest.raises(InputError, match=message):
            read_profile(path, CASE)


def test_group_names_tell_repeated_headers_apart(tmp_path):
    text = table(
        ",Load,,Wind,\ntime,actual,forecast,actual,forecast", times(2), *np.arange(1, 9).reshape(4, 2) / 10
    )
    run = read(tmp_path, text).timeline(1)
    assert [run.load[0, 0], run.load_forecast[0, 0], run.renewable_forecast[0, 0]] == [0.2, 0.4, 0.8]


@pytest.mark.parametrize("mark", ["", "-", "n/e", "N/A", "NaN", "#DIV/0!", "null", "\u2013", "ND"])
def test_marks_for_no_value_are_gaps(tmp_path, mark):
    run = read(tmp_path, TEXT.replace("0.501,", f"{mark},")).timeline(8)
    assert list(run.load[1:4, 0]) == [0.5005, 0.5005, 0.5015]
    assert noted(run, "1 slot(s) of the run, the first at 2021-10-22T00:30Z")


@pytest.mark.parametrize(
    ("separator", "cells", "kilowatts"),
    [
        (";", ["987", "1.012"], [987, 1012]),
        (";", ["987,5", "1.012"], [987.5, 1012]),
        (",", ['"1,234"', '"1,250"'], [1234, 1250]),
        (",", ["500.125", "510.250"], [500.125, 510.25]),
        (";", ["500,125", "510,250"], [500.125, 510.25]),
        (",", ["500 kW", "5.1e2 kW"], [500, 510]),
    ],
)
def test_a_mark_before_three_digits_is_settled_by_its_surroundings(tmp_path, separator, cells, kilowatts):
    text = table(f"time{separator}load [kW]", times(2), cells, separator=separator)
    assert 743 * read(tmp_path, text).timeline(2).load[:, 0] == pytest.approx(kilowatts)


@given(
    st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=6),
    st.sampled_from([1, 2, 4]),
    st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ",\xa0", ",\u202f"]),
)
def test_any_usual_spelling_of_numbers_reads_back(units, decimals, marks):
    values = [unit / 10**decimals for unit in units]
    spelling = str.maketrans({".": marks[0], ",": marks[1:]})
    column = NumberColumn([f"{value:,.{decimals}f}".translate(spelling) for value in values])
    assert list(column.values(column.evident_mark())) == values


@pytest.mark.parametrize(
    ("limit", "size", "content"),
    [
        ("MAX_BYTES", 10**5, TEXT * 1000),
        ("MAX_BYTES", 10**5, gzip.compress(bytes(10**6))),
        ("MAX_BYTES", 10**5, zipped(data=bytes(10**6))),
        ("MAX_BYTES", 10**4, WORKBOOK),
        ("MAX_ROWS", 5, TEXT),
        ("MAX_ROWS", 5, WORKBOOK),
        ("MAX_CELLS", 10, TEXT),
        ("MAX_COLUMNS", 2, TEXT),
    ],
    ids=range(8),
)
def test_sizes_beyond_the_limits_are_refused(tmp_path, monkeypatch, limit, size, content):
    monkeypatch.setattr(_table_file, limit, size)
    assert "more than the limit" in refusal(tmp_path, content)


PIECES = [
    *b',;\t"\n\r -+.:/0129eTZ%\x00\xff',
    *(w.encode() for w in ("24:00", "9999", "_5", " MWh", "\u0663")),
]
EDITS = st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 12), st.sampled_from(PIECES)), max_size=4)


def damaged(content, edits):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for at, length, piece in edits:
        at %= len(data)
        data[at : at + length] = [piece] if isinstance(piece, int) else piece
    return bytes(data)


@settings(max_examples=400)
@given(st.sampled_from(sorted(SAME)), EDITS)
def test_a_damaged_file_gives_a_valid_run_or_a_message(tmp_path_factory, form, edits):
    with contextlib.suppress(InputError):
        run = read(tmp_path_factory.getbasetemp(), damaged(SAME[form], edits)).timeline(2)
        assert np.isfinite([run.load, run.load_forecast]).all()
        for shares in (run.renewable, run.renewable_forecast, run.history_actual, run.history_forecast):
            assert np.all((shares >= 0) & (shares <= 1))
