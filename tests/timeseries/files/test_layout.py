"""Encodings, separators, headers and numbers: one small table, written in many ways."""

import pytest

from abm.core.errors import InputError
from abm.timeseries.files import decode_text

A, B, C = "2023-01-13 00:00", "2023-01-13 01:00", "2023-01-13 02:00"
BODY = f"{A},1.5\n{B},2\n{C},0.25\n"
PLAIN = "time,load_kw\n" + BODY
VALUES = [1.5, 2, 0.25]

FORMS = {
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", "   "),
    "one space": PLAIN.replace(",", " "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": f'time,load_kw\n{A},"1,5"\n{B},2\n{C},"0,25"',
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "rows quoted whole": "".join(f'"{line}"\n' for line in PLAIN.splitlines()),
    "padding": PLAIN.replace(",", " , ").replace("\n", " \n"),
    "titles": "Meter export\nCustomer,Example\n\n" + PLAIN,
    "title with a date": "2023-02-01 12:00,exported\n" + PLAIN,
    "title with a period": "Period,2023-01-13\nTime zone,UTC\n" + PLAIN,
    "many titles": "a note, of no use\n" * 80 + PLAIN,
    "comments": f'# a 5" meter, old\ntime,load_kw\n# one, two\n{A},1.5\n# {B},9\n{B},2\n{C},0.25\n',
    "commented header": "# made by hand\n# time,load_kw\n" + BODY,
    "units row": "time,load\n,kW\n" + BODY,
    "units row with a format": "time,load\nyyyy-mm-dd hh:mm,[kW]\n" + BODY,
    "unit in a title": "Load in kW\ntime,load\n" + BODY,
    "unit in a legend": "time,P\n" + BODY + "\nP: power of the home (kW)\n",
    "unit in the cells": f"time,load\n{A},1.5 kW\n{B},2 kW\n{C},0.25 kW\n",
    "unit column": "time,load,unit\n" + BODY.replace("\n", ",kW\n"),
    "unit column and a cost": "time,load,unit,cost\n" + BODY.replace("\n", ",kW,$0.10\n"),
    "footer": PLAIN + "\nTotal,3.75\nMade on 2023-02-01, by someone, somewhere\n",
    "empty rows": PLAIN.replace("\n", "\n\n,\n"),
    "short rows": f"time,load_kw,remark\n{A},1.5\n{B},2,estimated\n{C},0.25\n",
    "trailing separators": "time,load_kw\n" + BODY.replace("\n", ",,\n"),
    "repeated header": f"time,load_kw\n{A},1.5\ntime,load_kw\n{B},2\n{C},0.25\n",
    "second table": PLAIN + "\ntime,peak_kw\n2023-01-13 00:00,9\n",
    "unnamed time": ",load_kw\n" + BODY,
    "row numbers": f",time,load_kw\n0,{A},1.5\n1,{B},2\n2,{C},0.25\n",
    "time last": f"load_kw,time\n1.5,{A}\n2,{B}\n0.25,{C}\n",
    "line end in a header": 'time,"load\n(kW)"\n' + BODY,
    "thousands commas": f'time,load_w\n{A},"1,500.0"\n{B},"2,000"\n{C},250\n',
    "thousands points": f"time;load_w\n{A};1.500,0\n{B};2.000\n{C};250\n",
    "thousands spaces": f"time;load_w\n{A};1 500\n{B};2\u00a0000\n{C};250\n",
    "thousands apostrophes": f"time;load_w\n{A};1'500\n{B};2'000\n{C};2.5e2\n",
    "unsorted": f"time,load_kw\n{C},0.25\n{A},1.5\n{B},2\n",
    "equal duplicates": PLAIN + BODY,
}


@pytest.mark.parametrize("form", FORMS)
def test_ways_to_write_a_table(column, form):
    assert column(FORMS[form]) == VALUES


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    text = "time,Café € [kW]\r\n" + BODY
    assert read(text.encode(encoding)).names == ["Café € [kW]"]
    assert decode_text(text.encode(encoding), "x") == text.replace("\r", "")


def test_a_stray_byte_does_not_spoil_utf_8():
    assert decode_text("é ".encode() + "€".encode("cp1252"), "x") == "é €"


def test_a_stated_code_page(read):
    assert read(("time,Zużycie [kW]\n" + BODY).encode("cp1250"), encoding="cp1250").names == ["Zużycie [kW]"]


def test_a_table_without_a_header(column):
    assert column(BODY, unit="kW") == VALUES


def test_minus_signs(column):
    assert column(f"time;kW\n{A};\u22121,5\n{B};(2)\n{C};0,25-\n", signed=True) == [-1.5, -2, -0.25]


def test_a_mark_that_may_be_either_needs_the_key(column):
    text = f"time;W\n{A};1.500\n{B};2.000\n{C};250\n"
    with pytest.raises(InputError, match=r"line 2: in '1.500'.*`decimal"):
        column(text)
    assert column(text, decimal=",") == VALUES
    assert column(text, decimal=".") == [0.0015, 0.002, 0.25]


def test_another_column_settles_the_mark(column):
    assert column(f"time;a W;b W\n{A};1.500;0,5\n{B};2.000;1\n{C};250;1\n", column="a") == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,load_kw\n", "no rows with a date"),
        (b"\x89PNG\r\n\x00\x00\x01", "not a text file"),
        ("<!DOCTYPE html><html>", "web page"),
        (PLAIN.replace("1.5", "1,5"), "line 2 has more cells"),
        (PLAIN.replace("0.25", "0,25"), "line 4 has more cells"),
        (PLAIN.replace(",2\n", ",2x\n"), "line 3: '2x'.*not a number"),
        (PLAIN.replace(",2\n", ",inf\n"), "line 3: 'inf'"),
        (PLAIN.replace(",2\n", ',"2\n'), "line 3: a quotation mark"),
        (PLAIN.replace(",2\n", ',"2,5"\n'), "line 3: '2,5'.*`decimal`"),
        (PLAIN.replace(B, "2023-01-32 01:00"), "line 3: '2023-01-32 01:00' is not a valid time"),
        (PLAIN.replace(A, "2023-1x-13 00:00"), "line 2: .* is not a valid time"),
        (PLAIN.replace(C, "2023-01-13 25:00"), "line 4: .* is not a valid time"),
        (PLAIN.replace(A, "not a time"), "line 2: .* is not a valid time"),
        (PLAIN.replace(B, ""), "line 3: .* is not a valid time"),
        (f"time,load_kw\n{A},1\n", "only one row"),
    ],
)
def test_faults_are_named(read, content, message):
    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        read(content)
