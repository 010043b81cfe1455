"""The whole study, on the bundled systems and on a user's network."""

import logging
import sys

import numpy as np
import pandas as pd
import pytest

import abm
from abm.core.errors import AbmError, InputError
from abm.studies.folder import load_study
from abm.studies.household_vs_system import procedure
from abm.studies.household_vs_system.power_system import quiet_pypsa
from abm.studies.page import study_page
from tests.support import skip_without_pypsa

NAME = "household-vs-system"
DAYS = {"period.start": "2032-05-11", "period.end": "2032-05-15", "households.0.count": 3}


def study(out, overrides=None, **parameters):
    given = {"classes": 2, "iterations": 1} | parameters
    return abm.study(NAME, out=out, overrides=DAYS | (overrides or {}), parameters=given, workers=1)


def export(path, start="2032-05-10", step="1h", change=lambda network: None):
    skip_without_pypsa()
    with quiet_pypsa() as pypsa:
        network = pypsa.Network()
        network.set_snapshots(pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=6), freq=step))
        network.snapshot_weightings.loc[:, :] = pd.Timedelta(step) / pd.Timedelta("1h")
        network.add("Bus", ["<b>town", "coast"])
        network.add("Line", "line", bus0="coast", bus1="<b>town", x=0.1, s_nom=60)
        network.add("Load", "town", bus="<b>town", p_set=np.where(network.snapshots.hour >= 15, 100.0, 40.0))
        network.add("Generator", "coal", bus="coast", p_nom=80, marginal_cost=20)
        network.add("Generator", "gas", bus="<b>town", p_nom=100, marginal_cost=70)
        network.add("StorageUnit", "pumped", bus="coast", p_nom=5, max_hours=4, efficiency_store=0.8)
        change(network)
        (network.export_to_netcdf if path.suffix else network.export_to_csv_folder)(path)
    return {"network": str(path), "bus": "<b>town", "prosumers": 1000}


@pytest.fixture(scope="module")
def bundled(tmp_path_factory):
    skip_without_pypsa()
    return study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def grid_file(tmp_path_factory):
    return export(tmp_path_factory.mktemp("network") / "grid.nc")


def test_both_systems_order_their_costs_and_label_their_data(bundled):
    cost = bundled.table.pivot(index="system", columns="case", values="system_cost_eur")
    assert sorted(cost.index) == ["calm", "volatile"]
    assert ((cost["system"] <= cost["split"]) & (cost["split"] <= cost["household"])).all()
    assert (cost["system"] < cost["household"]).all()
    assert all(table.notna().all(axis=None) and "data" in table for table in bundled.tables.values())
    assert "the illustrative calm system" in bundled.summary["synthetic"]


def test_stopping_early_and_a_short_period_are_reported(bundled):
    page = study_page(load_study(bundled.folder))
    assert not bundled.table["converged"].any()
    assert "not final" in page.findings[0] and "had not reached a fixed point" in page.findings[page.opening]
    assert any("no fixed point by iteration 1" in caution for caution in page.cautions)
    assert any("4 days, which are scaled to a year" in caution for caution in page.cautions)


def test_an_interrupted_study_keeps_its_finished_systems(bundled, monkeypatch):
    (bundled.folder / "study.json").unlink()
    monkeypatch.setattr(procedure, "_study_system", lambda *arguments: pytest.fail("It was solved again."))
    pd.testing.assert_frame_equal(study(bundled.folder).table, bundled.table)


def test_a_users_network_gives_its_prices_and_prints_nothing(tmp_path, grid_file, capfd, caplog):
    handlers = list(logging.root.handlers)
    with caplog.at_level(logging.DEBUG):
        results = study(tmp_path, **grid_file)
    assert capfd.readouterr() == ("", "") and logging.root.handlers == handlers
    assert not [record for record in caplog.records if record.name.startswith(("pypsa", "linopy"))]
    slots = results.tables["slots"]
    assert slots["price_eur_mwh"].tolist() == pytest.approx(np.where(slots["time"].dt.hour >= 15, 70, 20))
    town = results.tables["generation"].query("case == 'system' and region == '<b>town'").set_index("source")
    assert town["energy_mwh"].sum() == pytest.approx(365 * (15 * 40 + 9 * 100))
    assert grid_file["network"] in results.summary["input_hashes"]
    assert "<b>town" not in (tmp_path / "report.html").read_text()


def test_a_folder_of_another_year_and_step_for_homes_with_no_pv_yield_that_may_buy_no_battery(tmp_path):
    network = export(tmp_path / "grid", "2013-05-10", "3h")
    home = {"households.0.pv": None, "households.0.battery": {"capacity_kwh": 5, "power_kw": 2}}
    results = study(tmp_path / "out", home | {"period.step": "15min"}, **network, **{"battery.max_size": 0})
    assert results.summary["facts"]["step_h"] == 3
    cautions = " ".join(results.summary["cautions"])
    assert "moved by +19 years" in cautions
    assert "has no PV yield per kWp" in cautions and "leaves out its battery" in cautions
    assert results.table["saving_eur"].tolist() == pytest.approx([0, 0, 0], abs=1e-3)
    assert set(results.tables["slots"]["price_eur_mwh"].round(6)) == {20, 70}
    assert "makes no difference who runs them" in study_page(results).findings[0]


@pytest.mark.parametrize(
    ("parameters", "overrides", "message"),
    [
        ({"bus": "cost"}, {}, "has no bus 'cost'.*Did you mean 'coast'"),
        ({"bus": None}, {}, "--param bus=NAME"),
        ({"network": "missing.nc"}, {}, "missing.nc does not exist"),
        ({"network": __file__}, {}, "export_to_netcdf"),
        ({"network": None}, {}, "Add --param network=FILE"),
        ({"retail.reimbursement_eur_kwh": 0.5}, {}, "export would beat import"),
        ({}, {"period.start": "2032-08-01", "period.end": "2032-08-03"}, "miss the scenario's period"),
    ],
)
def test_wrong_parameters_name_their_cure(tmp_path, grid_file, parameters, overrides, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, overrides, **grid_file | parameters)


@pytest.mark.parametrize(
    ("component", "attributes", "message"),
    [
        ("Generator", {"bus": "coast", "p_nom_extendable": True}, "Solve the expansion"),
        ("Generator", {"bus": "coast", "p_nom": 9, "marginal_cost_quadratic": 1}, "need a linear programme"),
        ("Generator", {"bus": "nowhere", "p_nom": 9}, "consistency_check"),
        ("Load", {"bus": "coast", "p_set": 1000}, "has no optimum"),
    ],
)
def test_unfit_networks_name_their_cure(tmp_path, component, attributes, message):
    network = export(tmp_path / "grid.nc", change=lambda network: network.add(component, "odd", **attributes))
    with pytest.raises(AbmError, match=message):
        study(tmp_path / "out", **network)


def test_without_pypsa_the_install_line_is_given(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    with pytest.raises(AbmError, match=r'pip install "\.\[pypsa\]"'):
        study(tmp_path)
