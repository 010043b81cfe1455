"""A week of a scenario under a setting, as the text of a scenario file."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, get_args

from abm.core.errors import InputError
from abm.report.dashboard.choices import Setting, changes, weeks
from abm.report.dashboard.controls import NONE
from abm.scenario.draft import plain
from abm.scenario.inputs import read_inputs
from abm.scenario.loading import ignore_columns, load_scenario
from abm.scenario.market import AggregatorSpec
from abm.scenario.schema import Scenario
from abm.scenario.yaml_text import dump_yaml

Data = dict[str, Any]
Edit = Callable[[Data, Scenario, str], None]
"""Changes the `Data` of a scenario as one option asks."""

_LEVIES = {"energy_tax": 0.06, "network_fee": 0.04, "network_fixed_eur_year": 120, "vat": 0.21}
_FLAT = {"buy": 0.14, "sell": 0.06} | _LEVIES
_TARIFFS: dict[str, Data] = {
    "flat": _FLAT,
    "day_night": _FLAT | {"buy": {"time_of_use": {"07:00": 0.16, "23:00": 0.10}}},
    "net_metering": _FLAT | {"net_metering": True},
    "capacity": _FLAT | {"network_fee": 0, "capacity": {"eur_kw_month": 4.0, "min_kw": 2.5}},
}
_MARKUP_EUR_KWH = 0.02
_CAR = {"daily_kwh": 8.0, "power_kw": 7.4, "window": ["18:00", "07:00"]}
_BATTERY_HOURS = 2
_TRANSFORMER_KW_A_HOME = 2.5
_SAFETY = 0.04
_VOLTAGE_BAND = 0.05
_ENVELOPES_SPACING_M = "80"


def scenario_text(scenario: Scenario, week: str, setting: Setting) -> str:
    """This text is what the dashboard runs, and also what it offers for download."""
    words, periods = changes(setting), weeks(scenario)
    if week not in periods:
        raise InputError(f"The scenario has no week from '{week}'. Choose from the list.")
    data = {"format": scenario.format} | plain(scenario.stated(exclude_unset=True), Path.cwd())
    data["period"] |= periods[week]
    data["description"] = f"{scenario.name} from {week}, as set in the dashboard. " + ("; ".join(words) or "Unchanged")
    for key, edit in _EDITS.items():
        if option := setting.get(key):
            edit(data, scenario, option)
    if setting.get("mechanism") == "envelopes" and "cables" not in setting and scenario.power_flow is None:
        _cables(data, scenario, _ENVELOPES_SPACING_M)
    return dump_yaml(data)


def _section(parent: Data, key: str) -> Data:
    """A section to change. Where a distribution chooses among whole sections, there is none to build on."""
    section = parent.get(key) or {}
    return {} if "distribution" in section else section


def _tariff(data: Data, scenario: Scenario, option: str) -> None:
    for group in data["households"]:
        group.pop("tariff", None)
    if option != "dynamic":
        data["tariff"] = plain(_TARIFFS[option], Path.cwd())
        return
    price: Any = {"synthetic": "price"}
    if scenario.market:
        market = plain(scenario.market, Path.cwd())
        price = (market.get("day_ahead") or market)["price"]
    dearer = price | {"add": price.get("add", 0) + _MARKUP_EUR_KWH} if isinstance(price, dict) else None
    data["tariff"] = {"buy": dearer or price + _MARKUP_EUR_KWH, "sell": price} | _LEVIES


def _transformer(data: Data, scenario: Scenario, option: str) -> None:
    kw, safety = float(option), scenario.dso.safety_kw / scenario.dso.transformer_kw if scenario.dso else _SAFETY
    data["dso"] = _section(data, "dso") | {"transformer_kw": kw, "safety_kw": round(kw * safety, 6)}


def _mechanism(data: Data, scenario: Scenario, option: str) -> None:
    if not _section(data, "dso"):
        counts = [group.count or 0 for group in scenario.households]
        homes = sum(counts) if all(counts) else len(read_inputs(load_scenario(data)).names)
        _transformer(
            data, scenario, str(scenario.dso.transformer_kw if scenario.dso else homes * _TRANSFORMER_KW_A_HOME)
        )
    if option != data["dso"].get("mechanism"):
        data["dso"].pop("options", None)
    data["dso"]["mechanism"] = option


def _cables(data: Data, scenario: Scenario, option: str) -> None:
    for group in data["households"]:
        group.pop("node", None)  # It was a place in the network that this cable replaces.
        ignore_columns(group, "node")
    data["power_flow"] = {"spacing_m": float(option), "voltage_band": _VOLTAGE_BAND}
    if option == "0":
        del data["power_flow"]
        _section(data, "dso").pop("by_node", None)


def _price_cap(data: Data, scenario: Scenario, option: str) -> None:
    for mechanism in ("dynamic_price", "flex_market"):
        _put(data, ("dso", mechanism, "cap_eur_kwh"), float(option))


def _sharing(data: Data, scenario: Scenario, option: str) -> None:
    if option != _section(data, "sharing").get("rule"):
        _section(data, "sharing").pop("options", None)
    _put(data, ("sharing", "rule"), option)
    if option == NONE:
        del data["sharing"]


def _bidder(data: Data, scenario: Scenario, option: str) -> None:
    for group in data["households"]:
        group["bidder"] = option
        ignore_columns(group, "bidder")


def _aggregators(data: Data) -> list[Data]:
    if not data.get("aggregators"):
        data["aggregator"] = _section(data, "aggregator")
    return data.get("aggregators") or [data["aggregator"]]


def _bid_quantile(data: Data, scenario: Scenario, option: str) -> None:
    for aggregator in _aggregators(data):
        aggregator["bid_quantile"] = _part(option)


def _policy(data: Data, scenario: Scenario, option: str) -> None:
    is_built_in = option in get_args(AggregatorSpec.model_fields["balancing"].annotation)
    for aggregator in _aggregators(data):
        for key in ("balancing", "trader", "options"):
            aggregator.pop(key, None)
        aggregator["balancing" if is_built_in else "trader"] = option


def _sized(battery: Data, option: str) -> Data:
    """The battery's other properties stay."""
    kept = {key: value for key, value in battery.items() if key not in ("required_kwh", "yearly_discharge_kwh")}
    return kept | {"capacity_kwh": float(option), "power_kw": float(option) / _BATTERY_HOURS}


def _home_battery(data: Data, scenario: Scenario, option: str) -> None:
    for group in data["households"]:
        group["battery"] = _sized(_section(group, "battery"), option)
        group["battery"].pop("ownership", None)
        ignore_columns(group, "battery")
        if option == "0":
            del group["battery"]


def _ces(data: Data, scenario: Scenario, option: str) -> None:
    ces = _section(data, "ces")
    data["ces"] = ces | {"battery": _sized(_section(ces, "battery"), option)}
    if option == "0":
        del data["ces"]
    elif scenario.market is None and not ces.get("shares"):
        data["ces"]["shares"] = {"rule": "equal"}


def _ev(data: Data, scenario: Scenario, option: str) -> None:
    usual = next(filter(None, (_section(group, "ev") for group in data["households"])), _CAR)
    for group in data["households"]:
        group["ev"] = _completed(_section(group, "ev") or usual) | {"ownership": _part(option)}
        ignore_columns(group, "ev")
        if option == "0":
            del group["ev"]


def _completed(car: Data) -> Data:
    """With the keys that it had left to the cells of a table."""
    return {key: _CAR[key] for key in ("power_kw", *["daily_kwh"] * ("sessions" not in car))} | car


def _put(data: Data, key: Sequence[str], value: Any) -> None:
    for name in key[:-1]:
        data[name] = _section(data, name)
        data = data[name]
    data[key[-1]] = value


def _sets(key: str, value_of: Callable[[str], Any] = str) -> Edit:
    """The edit of a list that stands for one dotted key."""
    return lambda data, scenario, option: _put(data, key.split("."), value_of(option))


def _part(percent: str) -> float:
    return int(percent) / 100


def _is_yes(option: str) -> bool:
    return option == "yes"


_EDITS: dict[str, Edit] = {
    "tariff": _tariff,
    "home_battery": _home_battery,
    "ev": _ev,
    "forecast": _sets("forecast"),
    "transformer": _transformer,
    "mechanism": _mechanism,
    "cables": _cables,
    "relief_pricing": _sets("dso.flex_market.pricing"),
    "price_cap": _price_cap,
    "by_node": _sets("dso.by_node", _is_yes),
    "floor": _sets("dso.dimming.floor_kw", float),
    "rebate": _sets("dso.dimming.rebate_eur_year", float),
    "envelope_rule": _sets("dso.envelopes.sharing"),
    "backstop": _sets("dso.backstop", _is_yes),
    "sharing": _sharing,
    "auction_pricing": _sets("sharing.auction.pricing"),
    "fee_waived": _sets("sharing.network_fee_reduction", _part),
    "dividend": _sets("sharing.dividend", _is_yes),
    "bidder": _bidder,
    "ces": _ces,
    "imbalance": _sets("market.imbalance"),
    "gate_closure": _sets("market.gate_closure"),
    "bid_quantile": _bid_quantile,
    "policy": _policy,
    "imbalance_delay": _sets("market.imbalance_delay"),
}
