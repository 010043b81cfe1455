import pytest

import abm
from abm.assets.battery import Battery
from abm.core.errors import InputError
from tests.support import scenario

PUBLISHED = {
    "NMC-C": (235.1, 212, 94_394, 30_610, 77_282),
    "LFP-C": (237.8, 214, 125_253, 33_219, 100_995),
    "NCA-C": (235.1, 212, 131_467, 56_912, 67_753),
    "NCA-LTO": (216.2, 195, 117_166, 46_967, 121_060),
    "VRLA": (433.0, 390, 348_178, 101_981, 67_753),
    "VRFB": (253.9, 228, 117_863, 34_606, 120_656),
}
OWN = {"name": "sodium", "round_trip_efficiency": 0.81, "cycles": 3650, "calendar_life_years": 20}


def load(**battery):
    return abm.load_scenario(scenario(home={"battery": {"power_kw": 82.5} | battery}))


@pytest.mark.parametrize("name", PUBLISHED)
def test_terlouws_figures(name):
    installed, average, investment, co2, cap = PUBLISHED[name]
    battery = Battery(technology=name.lower(), required_kwh=165, power_kw=82.5)
    assert battery.installed_kwh == pytest.approx(installed, abs=0.05)
    assert battery.capacity_kwh == pytest.approx(average, abs=0.5)
    assert battery.yearly_discharge_kwh == pytest.approx(cap, abs=0.5)
    assert battery.technology.investment_eur(battery.installed_kwh, 82.5, 12) == pytest.approx(investment, abs=0.5)
    assert battery.technology.production_co2_kg(battery.installed_kwh, 82.5, 12) == pytest.approx(co2, rel=5e-4)


def test_an_own_technology_and_keys_that_overrule_it():
    battery = Battery(technology=OWN, capacity_kwh=10, power_kw=5, charge_efficiency=1)
    assert (battery.charge_efficiency, battery.discharge_efficiency) == pytest.approx((1, 0.9))
    assert battery.yearly_discharge_kwh == pytest.approx(0.9 * 10 * 365)
    assert battery.scaled(0.5).yearly_discharge_kwh == pytest.approx(0.9 * 5 * 365)


@pytest.mark.parametrize("dump", [{"exclude_none": True}, {"exclude_unset": True}, {}])
@pytest.mark.parametrize("technology", ["nmc-c", OWN, {"name": "vrfb", "pack_eur_kwh": 200}])
def test_a_dump_loads_back_and_overrides_derive_anew(dump, technology):
    first = load(technology=technology, required_kwh=165)
    again = abm.load_scenario(first.model_dump(**dump))
    assert again == first
    key = "households.0.battery."
    assert abm.load_scenario(again, {key + "technology": "VRLA"}) == load(technology="VRLA", required_kwh=165)
    assert abm.load_scenario(again, {key + "required_kwh": 10}) == load(technology=technology, required_kwh=10)
    resized = abm.load_scenario(again, {key + "required_kwh": None, key + "capacity_kwh": 9})
    assert resized == load(technology=technology, capacity_kwh=9)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"technology": "NMC", "capacity_kwh": 1}, "Choose from NMC-C"),
        ({"required_kwh": 1}, "needs a `technology`"),
        ({"technology": "VRLA"}, "capacity_kwh: is required"),
        ({"technology": "VRLA", "capacity_kwh": 1, "required_kwh": 1}, "both give the size"),
        ({"technology": "VRLA", "capacity_kwh": 1, "soc_initial": 0.2}, "outside soc_min"),
    ],
)
def test_bad_settings(keys, message):
    with pytest.raises(InputError, match=message):
        load(**keys)
