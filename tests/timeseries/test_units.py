import pytest

from abm.core.errors import InputError
from abm.timeseries.quantity import Quantity
from abm.timeseries.units import find_unit, parse_unit, without_unit


@pytest.mark.parametrize(
    ("text", "value", "inner"),
    [
        ("W", 1500, 1.5), ("kw", 2, 2), ("MW", 0.002, 2), ("Wh", 250, 0.25), ("MWh", 0.001, 1),
        ("EUR/MWh", 95, 0.095), ("€/kWh", 0.3, 0.3), ("ct/kWh", 30, 0.3), ("cents per kWh", 30, 0.3),
        ("g/kWh", 300, 0.3), ("gCO2eq/kWh", 300, 0.3), ("t/MWh", 0.3, 0.3), ("kg/MWh", 300, 0.3),
        ("W/kWp", 800, 0.8), ("W/Wp", 0.8, 0.8), ("°C", 5, 5), ("degF", 212, 100), ("K", 273.15, 0),
    ],
)  # fmt: skip
def test_stated_units_convert(text, value, inner):
    unit = parse_unit(text)
    assert value * unit.factor + unit.offset == pytest.approx(inner)


@pytest.mark.parametrize("quantity", Quantity)
def test_inner_units_change_nothing(quantity):
    assert parse_unit(quantity.value) == (quantity.value, quantity, 1, 0, False)


@pytest.mark.parametrize("text", ["", "furlongs", "mW", "DKK/MWh", "kW please", "W/m2"])
def test_unknown_units_are_refused(text):
    with pytest.raises(InputError, match="not a known unit"):
        parse_unit(text)


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("Price [EUR/MWh]", "EUR/MWh"), ("short_eur_mwh", "EUR/MWh"), ("Preis (EUR/MWh, EUR/tCO2)", "EUR/MWh"),
        ("prijs in ct/kWh", "ct/kWh"), ("price_ct_kwh", "ct/kWh"), ("co2_g_kwh", "g/kWh"),
        ("Intensity gCO₂eq/kWh (LCA)", "g/kWh"), ("pv_kw_per_kwp", "kW/kWp"), ("temperature_c", "degC"),
        ("Import T1 kWh", "kWh"), ("house_g_kwh", "kWh"), ("house_c_kwh", "kWh"), ("Reading k Wh", "kWh"),
        ("powerKW", "kW"), ("KWH/hh (per half hour)", "kWh"), ("Power (Watts)", "W"), ("PV 5 kW roof (Wh)", "Wh"),
        ("h01", None), ("Roof 5kW", None), ("price_kwh", None), ("Low", None),
    ],
)  # fmt: skip
def test_units_in_headers(header, name):
    unit = find_unit(header)
    assert (unit and unit.name) == name


@pytest.mark.parametrize("header", ["G (W/m2)", "Spot DKK/MWh", "Q [kvar]", "Price [Currency/MWh]", "price $/kWh"])
def test_other_units_are_not_taken_for_power(header):
    assert find_unit(header).quantity is None


def test_a_name_without_its_unit():
    assert without_unit("Day-ahead  Price [EUR/MWh]") == "day-ahead price"
