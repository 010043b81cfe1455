import errno
import gc
import json
import os
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import abm
from abm.cli import main
from abm.experiments.jobs import InputLibrary, JobRunner
from abm.experiments.replication import Variant, case, replication
from abm.experiments.statistics import describe, interval
from abm.scenario import sources
from abm.scenario.drawing import Draws
from abm.scenario.yaml_text import dump_yaml
from tests.support import run, scenario, series

BILLS = "household_bills_eur"
PRICE = {"distribution": "uniform", "min": 0.2, "max": 0.4}


def priced(price=PRICE, **sections):
    """One home that buys 2 kWh."""
    return scenario(2, tariff={"buy": price}, **sections)


def replicate(source, n, out=None, **options):
    return abm.replicate(source, n, out, **{"workers": 1, "notify": len} | options)


def test_the_interval_is_students():
    values = np.array([4.1, 5.3, 3.8, 6.0, 5.1])
    row = describe(pd.DataFrame({"x": values})).iloc[0]
    assert (row.ci_low, row.ci_high) == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval(0.95)))
    assert (row["mean"], row.q25, row.q50) == pytest.approx((4.86, 4.1, 5.1))
    assert np.isnan(interval(values[:1])["ci_low"])


def test_intervals_cover_a_known_mean_at_their_rate():
    """The bill is twice the drawn price, so its mean is 0.6. The draws stand in for 8,000 runs."""
    base = abm.load_scenario(priced())

    def bills(seed):
        root = base.model_copy(update={"seed": seed})
        return [2 * Draws(replication(root, number)).values["tariff.buy"] for number in range(8)]

    row = replicate(base, 8).statistics.set_index("total").loc[BILLS]
    found = interval(np.array([bills(seed) for seed in range(1000)]).T)
    assert (row.ci_low, row.ci_high) == pytest.approx((found["ci_low"][0], found["ci_high"][0]))
    assert np.mean((found["ci_low"] < 0.6) & (found["ci_high"] > 0.6)) == pytest.approx(0.95, abs=0.02)


def test_raising_n_adds_to_the_stored_runs(tmp_path):
    first = replicate(priced(), 3, tmp_path)
    times = {file: file.stat().st_mtime_ns for file in (tmp_path / "cases").iterdir()}
    more = replicate(priced(), 5, tmp_path)
    assert all(file.stat().st_mtime_ns == time for file, time in times.items()) and len(times) == 3
    pd.testing.assert_frame_equal(more.replications[:3], first.replications)
    pd.testing.assert_frame_equal(abm.load_experiment(tmp_path).replications, replicate(priced(), 5).replications)
    assert list(more.replications) == ["replication", *run(priced()).totals]
    assert more.replications[BILLS].tolist() == pytest.approx(2 * more.runs["drawn tariff.buy"])


def test_a_full_disk_and_a_damaged_file_lose_only_their_own_run(tmp_path, monkeypatch):
    def full(_):
        if len(list((tmp_path / "cases").glob("*.parquet"))) == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(abm.AbmError, match=r"No space left.*same command"):
        patch.setattr(os, "fsync", full)
        replicate(priced(), 5, tmp_path)
    damaged, _, _ = (tmp_path / "cases").iterdir()
    damaged.write_bytes(damaged.read_bytes()[:500])
    notes = []
    resumed = replicate(priced(), 5, tmp_path, notify=notes.append)
    assert "damaged" in notes[0] and "2 of 5" in notes[1]
    pd.testing.assert_frame_equal(resumed.replications, replicate(priced(), 5).replications, check_exact=True)


def test_a_change_is_refused_by_name(tmp_path):
    data, out = tmp_path / "load.csv", tmp_path / "out"
    series([1, 2]).rename("load_kw").to_csv(data, index_label="time")
    home = {"load": {"file": data}}
    before = replicate(priced(home=home), 2, out).replications
    with pytest.raises(abm.InputError, match=r"tariff\.buy\.max was 0\.4 and is now 0\.5"):
        replicate(priced(PRICE | {"max": 0.5}, home=home), 2, out)
    with pytest.raises(abm.InputError, match="abm replicate"):
        abm.sweep(priced(), {"tariff.sell": [0, 1]}, out=out, notify=len)
    series([1, 30]).rename("load_kw").to_csv(data, index_label="time")
    with pytest.raises(abm.InputError, match=r"contents of .*load\.csv have changed"):
        replicate(priced(home=home), 2, out)
    pd.testing.assert_frame_equal(abm.load_experiment(out).replications, before)
    assert replicate(priced(home=home), 2, out, force=True).replications["import_kwh"].tolist() == [31, 31]
    with pytest.raises(abm.InputError, match="not an experiment's"):
        replicate(priced(), 2, tmp_path, force=True)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "experiment.json").write_text(json.dumps({"format": 2}))
    with pytest.raises(abm.InputError, match="Upgrade"):
        abm.load_experiment(tmp_path)


def test_precision_stops_at_the_first_n_that_reaches_it_whatever_is_stored(tmp_path):
    bills = replicate(priced(), 30, tmp_path).replications[BILLS]
    needed = next(n for n in range(10, 30) if stats.t.ppf(0.975, n - 1) * bills[:n].sem() <= 0.09 * bills[:n].mean())
    assert needed > 10
    for out in (tmp_path, None):
        assert replicate(priced(), 30, out, precision=0.09).replications[BILLS].tolist() == bills[:needed].tolist()
    assert "Raise N" in replicate(priced(), 30, tmp_path, precision=0.001).manifest["cautions"][0]


def test_it_warns_only_if_nothing_varies():
    with pytest.warns(UserWarning, match="Nothing varies"):
        abm.replicate(priced(0.3), 2, workers=1)
    assert replicate(priced(0.3, forecast="noisy"), 1).manifest["varies"] == ["forecast errors"]
    assert replicate(priced(), 2).manifest["cautions"] == []


def write(tmp_path, source):
    (tmp_path / "s.yaml").write_text(dump_yaml(abm.load_scenario(source).stated(exclude_unset=True)))
    return str(tmp_path / "s.yaml")


def command(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(map(str, arguments)))
    return ended.value.code


def test_a_failed_replication_is_reported_with_its_seed_and_left_out(tmp_path, capsys):
    file = write(tmp_path, priced(home={"connection_kw": {"distribution": "normal", "mean": 5, "sd": 20}}))
    assert command("replicate", file, "-n", 8, "--workers", 1, "--out", tmp_path / "out") == 1
    found, printed = abm.load_experiment(tmp_path / "out"), capsys.readouterr().err
    assert 0 < len(found.failures) < 8
    assert sorted([*found.failures["replication"], *found.replications["replication"]]) == list(range(8))
    assert set(found.statistics["n"]) == {8 - len(found.failures)}
    assert str(found.failures["seed"][0]) in printed and "connection_kw: should be greater than 0" in printed
    assert "runs failed" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_one_replication_runs_again_alone_and_so_does_its_folder(tmp_path):
    ev = {"daily_kwh": 6, "power_kw": 3, "window": [{"distribution": "normal", "mean": "18:00", "sd": "1h"}, "07:00"]}
    file = write(tmp_path, scenario(24, {"count": 3, "ev": ev}, tariff={"buy": PRICE}))
    arguments = ("replicate", file, "-n", 3, "--workers", 1, "--out", tmp_path / "out")
    assert command(*arguments) == 0 and command(*arguments, "--only", 2) == 0
    row = abm.load_experiment(tmp_path / "out").replications.set_index("replication").loc[2].to_dict()
    alone = abm.load_results(tmp_path / "out" / "replication-2")
    assert alone.totals == row == run(alone.folder / "scenario.yaml").totals
    assert len(alone.households) == 3 * 24


def test_shortfalls_are_shown(tmp_path):
    replicate(scenario(24, {"ev": {"daily_kwh": 50, "power_kw": 1}}), 2, tmp_path)
    assert "In 2 of 2 runs" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_inputs_that_do_not_vary_are_made_once(monkeypatch):
    calls = []
    for owner, name in ((sources, "read_pandas"), (sources.World, "series")):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, real=real, name=name, **k: calls.append(name) or real(*a, **k))
    load = {"file": series([1, 2]), "scale": PRICE}
    found = replicate(scenario(2, {"load": load}, tariff={"buy": {"synthetic": "price", "seed": 4}}), 4)
    assert calls == ["read_pandas", "series"]
    assert found.replications["import_kwh"].tolist() == pytest.approx(3 * found.runs["drawn households.0.load.scale"])


def test_a_worker_keeps_nothing_of_finished_runs():
    home = {"count": 20, "battery": {"capacity_kwh": 5, "power_kw": 2}}
    variant = Variant("", abm.load_scenario(scenario(2, home, tariff={"buy": {"synthetic": "price"}})))
    bench, library = JobRunner(), InputLibrary()

    def held_after(numbers):
        assert all(isinstance(bench.run(library.job(case(variant, number))), bytes) for number in numbers)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    held_after(range(2))
    tracemalloc.start()
    try:
        before = held_after(range(2, 6))
        assert held_after(range(6, 16)) - before < 60_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "from 1 up"),
        ({"n": 10**9}, "limit"),
        ({"workers": 0}, "workers"),
        ({"precision": 5}, "0.01 is 1%"),
        ({"total": "import_kw"}, "Did you mean 'import_kwh'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(abm.InputError, match=message):
        replicate(priced(), **{"n": 2} | options)
