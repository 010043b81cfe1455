"""Sweeps over a table of points, on a bill of two hours times the load times the price."""

import pandas as pd
import pytest

import abm
from abm.cli import main
from abm.scenario.yaml_text import dump_yaml
from tests.support import scenario

BILLS = "household_bills_eur"
QUIET = {"workers": 1, "notify": len}
FRAME = pd.DataFrame(
    {"name": ["low", "average", "high"], "households.0.load": [0.5, None, 4], "tariff.buy": [0.125, None, 0.25]}
)


@pytest.mark.parametrize("form", ["frame", "indexed", "csv", "european", "xlsx"])
def test_each_row_is_a_point_and_an_empty_cell_keeps_the_scenarios_value(form, tmp_path):
    FRAME.to_csv(tmp_path / "csv")
    FRAME.to_csv(tmp_path / "european", sep=";", decimal=",", index=False, encoding="utf-16")
    FRAME.to_excel(tmp_path / "xlsx.xlsx", index=False, startrow=2)
    others = {"frame": FRAME, "indexed": FRAME.set_index("name").rename_axis(None), "xlsx": tmp_path / "xlsx.xlsx"}
    table = abm.sweep(scenario(2), others.get(form, tmp_path / form), **QUIET).replications
    assert table[list(FRAME)].values.tolist() == [["low", 0.5, 0.125], ["average", 1, 0.3], ["high", 4, 0.25]]
    assert table[BILLS].tolist() == pytest.approx([0.125, 0.6, 2])


def test_a_frames_empty_row_is_the_scenario_itself():
    table = abm.sweep(scenario(2), FRAME.drop(columns="name"), **QUIET).replications
    assert table[BILLS].tolist() == pytest.approx([0.125, 0.6, 2])


def test_an_empty_cell_shows_what_its_rows_section_sets():
    design = pd.DataFrame({"tariff.buy": [None, 0.2], "tariff": [{"buy": 0.5}, {"buy": 0.5}]})
    table = abm.sweep(scenario(2), design, **QUIET).replications
    assert table["tariff.buy"].tolist() == [0.5, 0.2] and table[BILLS].tolist() == pytest.approx([1, 0.4])


def test_a_factorial_table_has_the_effects_of_the_grid_and_new_rows_add_to_the_folder(tmp_path):
    vary = {"households.0.load": [1, 2, 5], "tariff.buy": [0.1, 0.3], "solver": ["highs"]}
    grid, notes = abm.sweep(scenario(2), vary, **QUIET), []
    design = grid.replications[list(vary)]
    found = abm.sweep(scenario(2), design, out=tmp_path, **QUIET)
    pd.testing.assert_frame_equal(found.effects, grid.effects)
    longer = pd.concat([design.iloc[:1], design.iloc[::-1, ::-1]])
    assert len(abm.sweep(scenario(2), longer, out=tmp_path, workers=1, notify=notes.append).runs) == 7
    assert "6 of 7" in notes[0]


def test_the_command_reads_a_chosen_sheet_with_paths_from_its_folder(tmp_path, capsys):
    for name, kw in (("one", 1), ("two", 2)):
        rows = "".join(f"2025-01-06T{hour:02d}:00Z,{kw}\n" for hour in range(24))
        (tmp_path / f"{name}.csv").write_text(f"time,load_kw\n{rows}")
    source = scenario(home={"load": {"file": "one.csv"}}, period={"start": "2025-01-06", "end": "2025-01-07"})
    (tmp_path / "street.yaml").write_text(dump_yaml(source))
    with pd.ExcelWriter(tmp_path / "points.xlsx") as book:
        FRAME.to_excel(book, sheet_name="A", index=False)
        pd.DataFrame({"households.0.load.file": ["two.csv", "one.csv"]}).to_excel(book, sheet_name="B", index=False)
    design = f"--design={{file: '{tmp_path / 'points.xlsx'}', sheet: B}}"
    with pytest.raises(SystemExit) as stop:
        main(["sweep", str(tmp_path / "street.yaml"), design, "--workers=1", f"--out={tmp_path / 'out'}"])
    assert stop.value.code == 0 and "A table of 2 combinations" in capsys.readouterr().out
    assert abm.load_experiment(tmp_path / "out").replications[BILLS].tolist() == pytest.approx([14.4, 7.2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tariff.buy,households.0.count\n0.1,2\n0.2,2.5\n", r"line 3, column 'households\.0\.count'.*integer"),
        ("tariff.buy,solver\n0.1,highs\n0.2,hihgs\n", "line 3, column 'solver'"),
        ("tariff.buy,tariff.sel\n0.1,0\n", r"line 2, column 'tariff\.sel'.*Did you mean 'sell'"),
        ("tariff.buy,households.z.load\n0.1,1\n", r"line 2, column 'households\.z\.load'.*no entry 'z'"),
        ("tariff.buy,tarif.sell\n0.1,0\n", r"column 'tarif\.sell'.*Did you mean 'tariff'"),
        ("tariff.buy,households.0.load\n0.1,[1\n", r"line 2, column 'households\.0\.load'"),
        ("tariff.buy,ces\n0.1,#DIV/0!\n", "line 2, column 'ces'.*not a value"),
        ("ces,tariff.buy\nnull,0.1\n#N/A,0.1\n", "line 3, column 'ces'.*not a value"),
        ("name,tariff.buy\nlow,0.1\nTotal,0.1\n", "line 3.*row of sums"),
        ("name,period.start\nlate,2026-01-01\n", "line 2"),
        ("tariff.buy,tariff.buy\n0.1,0.2\n", "twice"),
        ("tariff.buy,seed\n0.1,1\n", "column 'seed'.*same seeds"),
        ("tariff.buy,\n0.1,1\n", "column '2' has values but no name"),
        ("name\nlow\n", "no column that is named after"),
        ("tariff.buy\n", "no rows"),
    ],
)
def test_errors_name_the_file_the_row_and_the_column(text, message, tmp_path):
    (tmp_path / "points.csv").write_text(text)
    with pytest.raises(abm.InputError, match=rf"points\.csv.*{message}"):
        abm.sweep(scenario(2), tmp_path / "points.csv", out=tmp_path / "out", **QUIET)
    assert not (tmp_path / "out").exists()


def test_a_design_does_not_mix_with_other_points(capsys):
    with pytest.raises(abm.InputError, match="leave out --samples"):
        abm.sweep(scenario(2), FRAME, samples=4)
    with pytest.raises(SystemExit) as stop:
        main(["sweep", "demo", "--design=points.csv", "--vary=tariff.sell=0,0.1"])
    assert stop.value.code == 1 and "leave out --vary" in capsys.readouterr().err


def test_units_percentages_and_the_empty_cells_of_r(tmp_path):
    (tmp_path / "d.csv").write_text("tariff.buy,tariff.vat,households.0.load [W]\nct/kWh,,\n20,50%,500\n10,NA,NA\n")
    table = abm.sweep(scenario(2), tmp_path / "d.csv", **QUIET).replications
    assert table[BILLS].tolist() == pytest.approx([2 * 0.5 * 0.2 * 1.5, 2 * 0.1])
