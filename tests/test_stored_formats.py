"""What users stored with any release still opens. The folders in fixtures/ are never written again."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import abm
from abm.api.export import write_report
from abm.simulation import checkpoint
from tests.support import run

FORMATS = sorted(Path(__file__).with_name("fixtures").glob("format-*"))


@pytest.fixture(params=FORMATS, ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_there_is_a_fixture_for_the_current_format():
    assert FORMATS[-1].name == f"format-{abm.load_scenario('demo').format}"


def test_a_run_folder_opens_whole_and_its_scenario_runs_again(stored):
    results = abm.load_results(stored / "run")
    assert (len(results.community), len(results.households), len(results.homes)) == (719, 3 * 719, 3)
    paid = (
        results.ledger.groupby("payer")["amount"]
        .sum()
        .sub(results.ledger.groupby("payee")["amount"].sum(), fill_value=0)
    )
    assert paid[results.homes["household"]].sum() == pytest.approx(results.totals["household_bills_eur"])
    again = run(results.scenario).totals
    assert {name: again[name] for name in results.totals} == pytest.approx(results.totals, abs=1e-6)
    assert "Bills came to" in write_report(stored / "run").read_text(encoding="utf-8")


def test_a_checkpoint_carries_on(stored):
    days = []
    resumed = run(stored / "scenario.yaml", out=stored / "interrupted", progress=lambda done, total: days.append(done))
    unbroken = abm.load_results(stored / "run").households
    assert len(days) == 2
    pd.testing.assert_frame_equal(resumed.households[list(unbroken)], unbroken, atol=1e-6)


def test_a_checkpoint_of_the_current_format_carries_on(tmp_path):
    fixtures, days = FORMATS[0].parent, []
    folder = shutil.copytree(fixtures / f"checkpoint-{checkpoint.FORMAT}", tmp_path / "run")
    resumed = run(fixtures / "format-2/scenario.yaml", out=folder, progress=lambda done, total: days.append(done))
    unbroken = abm.load_results(fixtures / "format-2/run")
    assert len(days) == 2
    pd.testing.assert_frame_equal(resumed.households[list(unbroken.households)], unbroken.households, atol=1e-6)
    pd.testing.assert_frame_equal(resumed.trades, unbroken.trades, atol=1e-6)


def test_an_experiment_opens_and_takes_further_replications(stored):
    before, notes = abm.load_experiment(stored / "experiment").replications, []
    after = abm.replicate(stored / "scenario.yaml", 3, stored / "experiment", workers=1, notify=notes.append)
    assert "2 of 3 runs are already stored" in " ".join(notes)
    pd.testing.assert_frame_equal(after.replications[list(before)][:2], before, check_exact=True)


def test_a_study_opens(stored):
    study = abm.load_study(stored / "study")
    assert "limit" in study.table.to_numpy()
    assert len(abm.figures(study)) > 0
