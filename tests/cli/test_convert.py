import inspect
import re
import shlex
import subprocess
import sys

import pytest
import typer
import yaml
from typer.testing import CliRunner

from abm.cli.convert import _with_flags, convert
from abm.core.errors import InputError
from abm.timeseries.files import FileSeries
from abm.timeseries.files.table import setting

METER = "Zeit;Haus 1 [Wh]\n13.01.2023 01:00;250\n13.01.2023 01:30;100,5\n13.01.2023 02:00;300\n"


@pytest.fixture
def run(tmp_path):
    app = typer.Typer()
    app.command()(convert)

    def run(text, *flags):
        (tmp_path / "in.csv").write_text(text, encoding="utf-8")
        runner = CliRunner()
        runner.mix_stderr = False  # Click before 8.2 would add the notes to stdout.
        return runner.invoke(app, [str(tmp_path / "in.csv"), *flags], catch_exceptions=False)

    return run


def test_it_prints_utc_and_inner_units_at_the_files_step(run):
    result = run(METER, "--timezone", "Europe/Berlin")
    assert result.stdout == (
        "time,haus_1_kw\n2023-01-13T00:00:00Z,0.5\n2023-01-13T00:30:00Z,0.201\n2023-01-13T01:00:00Z,0.6\n"
    )
    assert "Wh per slot" in result.stderr


def test_a_longer_step_keeps_the_energy_of_a_partial_slot(run):
    result = run(METER, "--timezone", "UTC", "--step", "1h")
    assert result.stdout.splitlines()[1:] == ["2023-01-13T01:00:00Z,0.3505", "2023-01-13T02:00:00Z,0.3"]
    assert "covers 50%" in result.stderr


@pytest.mark.parametrize("unit", ["kW", "Wh", "EUR/MWh", "g/kWh", "W/kWp", "K"])
@pytest.mark.parametrize("name", ["=1+2", "@price DKK/MWh", "-", "Süd 5", "time of use"])
def test_the_output_is_safe_and_reads_back_without_flags(run, unit, name):
    first = run(f"time,{name}\n2023-01-13T00:00Z,290\n2023-01-13T01:00Z,280\n", "--unit", unit).stdout
    assert first.split(",")[1][0].isalnum()
    assert run(first).stdout == first


def test_homes_are_printed_side_by_side(run):
    text = "time,a,a\n2023-01-13T00:00Z,1,2\n2023-01-13T01:00Z,3,4\n"
    assert run(text, "--unit", "kW").stdout.splitlines()[:2] == ["time,a_kw,a_2_kw", "2023-01-13T00:00:00Z,1,2"]


def test_empty_rows_at_the_end_are_left_out_aloud(run):
    result = run(METER + "13.01.2023 02:30;-\n", "--timezone", "UTC")
    assert len(result.stdout.splitlines()) == 4
    assert "Keep them with --fill" in result.stderr


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        (METER, [], "line 2: .*--timezone Europe/Amsterdam"),
        (METER.replace(" [Wh]", ""), ["--timezone", "UTC"], "--unit"),
        (METER.replace("13.01.", "02/01/"), ["--timezone", "UTC"], "--date-order dmy"),
        (METER.replace("100,5", ""), ["--timezone", "UTC"], "line 3: .*gap.*--fill"),
        (METER, ["--timezone", "Europe/Berln"], "--timezone: .*Europe/Berlin"),
        (METER, ["--fill", "magic"], "--fill: .*linear"),
        (METER, ["--step", "0s"], "--step"),
        (METER + "13.01.2199 02:00;1\n", ["--timezone", "UTC", "--step", "1s"], "beyond the limit"),
    ],
)
def test_messages_name_the_flag(run, text, flags, message):
    with pytest.raises(InputError, match=message):
        run(text, *flags)


def test_every_key_has_a_flag():
    without = set(FileSeries.model_fields) - set(inspect.signature(convert).parameters)
    assert without == {"file", "from_year", "published"}


def test_importing_the_command_loads_nothing_heavy():
    code = "import sys, abm.cli.convert; sys.exit(bool({'numpy', 'pandas', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def hours(header, *cells, day="2023-01-13", first=0):
    return "\n".join([header, *(f"{day} {first + n:02d}:00;{cell}" for n, cell in enumerate(cells))])


DAY_TOTAL = hours("time_utc;kWh", 90, *[1, 2, 4, 8] * 5, 1, 2, 4) + "\n2023-01-14 00:00;8"
DAILY_COUNTER = "time_utc;kWh\n" + "\n".join(f"2023-01-{13 + n // 24} {n % 24}:00;{n % 24}" for n in range(96))
ADVICE = [
    # The file, its flags, the advice as it is printed, and then the first time and values.
    (hours("time_utc;kW", "8,425", "8,625"), "", "--decimal ','", "01-13T00", [8.425, 8.625]),
    (hours("time_utc;W", "8,425", "8,625"), "", "--decimal '.'", "01-13T00", [8.425, 8.625]),
    (hours("time;kW", 1, 2), "", "--timezone Europe/Amsterdam", "01-12T23", [1, 2]),
    (hours("time_utc;kW", 1, 2, day="02/01/2023"), "", "--date-order dmy", "01-02T00", [1, 2]),
    (hours("time_utc;kW", 1, 2, day="02/01/2023"), "", "--date-order mdy", "02-01T00", [1, 2]),
    ("date_utc;hour;kW\n2023-01-13;1;5\n2023-01-13;2;6", "", "--stamps end", "01-13T00", [5, 6]),
    ("date_utc;hour;kW\n2023-01-13;1;5\n2023-01-13;2;6", "", "--stamps start", "01-13T01", [5, 6]),
    (DAY_TOTAL, "", "--stamps end", "01-13T00", [1, 2, 4, 8]),
    (DAILY_COUNTER, "", "--cumulative", "01-13T00", [1, 1, 1]),
    (DAILY_COUNTER, "", "--no-cumulative", "01-13T00", [0, 1, 2]),
    (hours("time;kWh", 3, 4, 3, day="2023-10-29", first=1), "--timezone CET", "--fill zero", "10-28T23", [3, 4, 0, 3]),
    (hours("time;kW", 3, 4, 3, day="2023-10-29", first=1), "--timezone CET", "--timezone UTC+1", "10-29T00", [3, 4, 3]),
    (hours("time_utc;A+ kW;A- kW;EUR/kWh", "3;1;1", "1;2;1"), "", "--column import", "01-13T00", [3, 1]),
    (hours("time_utc;A+ kW;A- kW;EUR/kWh", "3;1;1", "1;2;1"), "", "--column 'import - export'", "01-13T00", [2, -1]),
    (
        "from;to;kWh\n2023-01-13 00:00Z;2023-01-13 02:00Z;4\n2023-01-13 01:00Z;2023-01-13 03:00Z;2",
        "",
        "--duplicates sum",
        "01-13T00",
        [2, 3],
    ),
]


@pytest.mark.parametrize(("text", "flags", "advice", "first", "values"), ADVICE, ids=[case[2] for case in ADVICE])
def test_advice_works_as_it_is_printed(run, text, flags, advice, first, values):
    with pytest.raises(InputError, match=rf"{re.escape(advice)}[ .,]"):
        run(text, *shlex.split(flags))
    rows = [line.split(",") for line in run(text, *shlex.split(f"{flags} {advice}")).stdout.splitlines()[1:]]
    assert rows[0][0] == f"2023-{first}:00:00Z"
    assert [float(row[1]) for row in rows[: len(values)]] == values


@pytest.mark.parametrize("name", ["a + b", "P #1 + P #2", "[kW] a", "1-0:1.8.0: in", "Puissance d'été", "no", "007"])
def test_an_advised_name_survives_yaml_and_the_shell(name):
    advice = setting("column", name)
    assert yaml.safe_load(advice.strip("`")) == {"column": name}
    assert shlex.split(_with_flags(advice)) == ["--column", name]
