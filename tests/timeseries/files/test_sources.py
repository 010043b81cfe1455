import datetime as dt
import gzip
import hashlib
import zipfile

import openpyxl
import pandas as pd
import pytest

from abm.core.errors import InputError
from abm.timeseries.files import FileSeries, limits, sources

HOURS = [dt.datetime(2023, 1, 13, hour) for hour in range(3)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, text in members.items():
            file.writestr(name, text)
    return path


def test_gzip_is_known_by_its_content(column, table):
    assert column(gzip.compress(table([1, 2, 3]).encode())) == [1, 2, 3]


def test_the_tables_in_a_zip_are_one_series(column, table, tmp_path):
    members = {"b.csv": table([3, 4], start="2023-01-13 02:00"), "a.csv": table([1, 2]), "about.txt": "Hello"}
    assert column(file=archive(tmp_path / "x.zip", members | {"__MACOSX/._a.csv": "\0"})) == [1, 2, 3]


def test_sheet_picks_a_file_in_a_zip(column, table, tmp_path):
    path = archive(tmp_path / "x.zip", {"a.csv": table([1, 2, 3]), "in/b.csv": table([4, 5, 6])})
    assert column(file=path, sheet="b.csv") == [4, 5, 6]


def test_a_workbook_with_titles_and_typed_cells(column, tmp_path):
    rows = [[HOURS[0].date(), time.time(), value] for time, value in zip(HOURS, [1.234, "2,5", 3], strict=True)]
    assert column(file=workbook(tmp_path / "x.xlsx", a=[["Load"], [], ["Date", "Time", "kW"], *rows])) == [
        1.234,
        2.5,
        3,
    ]


def test_several_sheets_need_the_key(column, tmp_path):
    sheets = {name: [["time", "kW"], *([time, value] for time in HOURS)] for name, value in (("a", 1), ("b", 2))}
    path = workbook(tmp_path / "x.xlsx", **sheets)
    with pytest.raises(InputError, match=r"'a', 'b'.*`sheet`"):
        column(file=path)
    assert column(file=path, sheet="B") == [2, 2, 2]


def test_long_parquet(read, tmp_path):
    frame = pd.DataFrame({"time": HOURS * 2, "household": pd.Categorical([*"aaabbb"]), "load_w": range(0, 6000, 1000)})
    frame.to_parquet(tmp_path / "x.parquet")
    reading = read(file=tmp_path / "x.parquet", columns=None)
    assert (reading.names, reading.values.T.tolist()) == (["a", "b"], [[0, 1, 2], [3, 4, 5]])


def test_a_glob_with_overlap_and_different_units(read, table, tmp_path):
    folder = tmp_path / "data [2023]"
    folder.mkdir()
    (folder / "1.csv").write_text(table([1, 2]))
    (folder / "2.csv").write_text(table([2000, 3000], "time,Load (W)", "2023-01-13 01:00"))
    reading = read(file=str(folder / "*.csv"))
    assert reading.values.ravel().tolist() == [1, 2, 3]
    assert reading.hashes == {str(p): hashlib.sha256(p.read_bytes()).hexdigest() for p in folder.iterdir()}


def test_an_existing_path_is_no_glob(column, table, tmp_path):
    (tmp_path / "a[1].csv").write_text(table([1, 2, 3]))
    (tmp_path / "a1.csv").write_text(table([4, 5, 6]))
    assert column(file=tmp_path / "a[1].csv") == [1, 2, 3]


def test_a_file_is_parsed_once_until_it_changes(table, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(table([1, 2]))
    first, second = (sources.load_tables(FileSeries(file=path, column=name))[0][0] for name in "ab")
    path.write_text(table([1, 2, 3]))
    assert first is second
    assert len(sources.load_tables(FileSeries(file=path))[0][0].lines) == 3


def test_missing_files(read, tmp_path):
    (tmp_path / "prices.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean 'prices\.csv'"):
        read(file=tmp_path / "price.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(file=tmp_path)


@pytest.mark.parametrize(
    "content", [gzip.compress(b"time" * 99, mtime=0)[:-9], b"PK\x03\x04...", b"PAR1...", b"\xd0\xcf\x11\xe0"]
)
def test_damaged_files(read, content):
    with pytest.raises(InputError, match=r"data\.csv (cannot be unpacked|is not a readable|is an old)"):
        read(content)


def test_size_limits_hold_for_what_is_unpacked(read, table, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BYTES", 5000)
    text = table([1] * 300)
    for keys in ({"content": text}, {"content": gzip.compress(text.encode())}):
        with pytest.raises(InputError, match="limit of 5,000 bytes"):
            read(**keys)
    with pytest.raises(InputError, match="limit of 5,000 bytes unpacked"):
        read(file=archive(tmp_path / "x.zip", {"a.csv": text}))


def test_archives_cannot_nest_without_end(read):
    content = b"time"
    for _ in range(5):
        content = gzip.compress(content)
    with pytest.raises(InputError, match="archives within each other"):
        read(content)
