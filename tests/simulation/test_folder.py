"""Run folders: what they hold, what they never replace, and how an interrupted run carries on."""

import errno
import json

import numpy as np
import pandas as pd
import pytest

import abm
from abm.core.storage import exclusively
from tests.support import TABLES, assert_same, run, scenario, series, stop_after

FILES = {f"{name}.parquet" for name in (*TABLES, "trades")} | {"summary.json", "scenario.yaml", "report.html"}
SMALL_DEMO = {
    "period.end": "2025-04-12",
    "households.*.count": 2,
    "ces.battery.capacity_kwh": 20,
    "dso.transformer_kw": 12,
}


@pytest.fixture
def short_parts(monkeypatch):
    monkeypatch.setattr("abm.simulation.model._PART_DAYS", 2)


def test_a_folder_reads_back_as_the_run_in_memory(tmp_path, short_parts):
    run("demo", SMALL_DEMO, out=tmp_path)
    assert {file.name for file in tmp_path.iterdir()} == FILES
    assert_same(abm.load_results(tmp_path), run("demo", SMALL_DEMO))


def test_the_stored_scenario_runs_again_also_from_pandas_objects(tmp_path):
    home = {
        "load": pd.DataFrame({"a": series([1, 2, 3]), "b": series([3, 2, 1])}),
        "pv": {"kwp": 2, "profile": series([0, 1, 0])},
    }
    first = run(scenario(3, home, tariff={"buy": {"file": series([10, 20, 30]), "unit": "ct/kWh"}}), out=tmp_path / "a")
    moved = (tmp_path / "a").rename(tmp_path / "moved")
    again = run(moved / "scenario.yaml")
    assert again.totals == first.totals
    assert again.homes["bill_eur"].tolist() == pytest.approx([1.0, 0.6])


@pytest.mark.parametrize(
    "changes",
    [{}, {"solver": "highs", "forecast": "naive"}, {"aggregator.balancing": "reoptimise", "market.gate_closure": "3h"}],
    ids=str,
)
def test_an_interrupted_run_carries_on_to_the_same_result(tmp_path, short_parts, changes):
    with pytest.raises(KeyboardInterrupt):
        run("demo", SMALL_DEMO | changes, out=tmp_path, progress=stop_after(60))
    assert not FILES & {file.name for file in tmp_path.iterdir()}
    with pytest.raises(abm.InputError, match="interrupted"):
        abm.load_results(tmp_path)
    days = []
    resumed = run("demo", SMALL_DEMO | changes, out=tmp_path, progress=lambda done, total: days.append(done))
    assert days == [72, 96, 120]
    assert_same(resumed, run("demo", SMALL_DEMO | changes))


@pytest.fixture
def interrupted(tmp_path, short_parts):
    file = tmp_path / "load.csv"
    series([1] * 120).rename("load_kw").rename_axis("time").to_csv(file)
    source = scenario(120, {"load": {"file": file}})
    with pytest.raises(KeyboardInterrupt):
        run(source, out=tmp_path / "run", progress=stop_after(60))
    return source, tmp_path / "run"


def test_a_changed_scenario_is_refused_and_says_what_changed(interrupted):
    source, out = interrupted
    with pytest.raises(abm.InputError, match=r"tariff\.buy was 0\.3 and is now 0\.4"):
        run(source, {"tariff.buy": 0.4}, out=out)
    assert (out / "unfinished" / "checkpoint.npz").exists()
    assert run(source, {"tariff.buy": 0.4}, out=out, force=True).totals["household_bills_eur"] == pytest.approx(48)


def test_a_changed_input_is_refused(interrupted):
    source, out = interrupted
    series([2.5] * 120).rename("load_kw").rename_axis("time").to_csv(out.parent / "load.csv")
    with pytest.raises(abm.InputError, match=r"load\.csv have changed"):
        run(source, out=out)


def test_a_checkpoint_has_a_version_and_no_pickles(interrupted):
    with np.load(interrupted[1] / "unfinished" / "checkpoint.npz", allow_pickle=False) as arrays:
        assert json.loads(arrays["json"].tobytes())["format"] == 2
        assert all(arrays[name].dtype != object for name in arrays)


def test_a_damaged_checkpoint_is_explained(interrupted):
    source, out = interrupted
    (out / "unfinished" / "checkpoint.npz").write_bytes(b"PK\x03\x04 cut short")
    with pytest.raises(abm.InputError, match=r"damaged.*--force"):
        run(source, out=out)


@pytest.mark.parametrize("writes", [1, 5, 13, 16, 18])
def test_after_a_full_disk_the_same_call_finishes(tmp_path, short_parts, monkeypatch, writes):
    allowed = iter(range(writes))

    def fsync(descriptor):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("os.fsync", fsync)
        run(scenario(120), out=tmp_path / "run")
    assert not (tmp_path / "run" / "summary.json").exists()
    assert_same(run(scenario(120), out=tmp_path / "run"), run(scenario(120)))


def test_results_are_replaced_only_when_asked_and_other_files_stay(tmp_path):
    run(scenario(2), out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(abm.InputError, match="already holds results"):
        run(scenario(3), out=tmp_path)
    assert len(abm.load_results(tmp_path).community) == 2
    run(scenario(3), out=tmp_path, force=True)
    assert len(abm.load_results(tmp_path).community) == 3
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_an_interrupted_replacement_keeps_the_old_results(tmp_path):
    run(scenario(2), out=tmp_path)
    with pytest.raises(KeyboardInterrupt):
        run(scenario(48), out=tmp_path, force=True, progress=stop_after(0))
    assert len(abm.load_results(tmp_path).community) == 2


@pytest.mark.parametrize("name", ["thesis.tex", "scenario.yaml", "unfinished/thesis.tex"])
def test_a_folder_of_other_files_is_never_used(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(abm.InputError, match="not a run's"):
        run(scenario(2), out=tmp_path, force=True)
    assert (tmp_path / name).read_text() == "mine"


def test_two_runs_do_not_share_a_folder(tmp_path):
    with exclusively(tmp_path), pytest.raises(abm.InputError, match="Another process"):
        run(scenario(2), out=tmp_path)


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 99}')
    with pytest.raises(abm.InputError, match=r"format 99.*Upgrade"):
        abm.load_results(tmp_path)
