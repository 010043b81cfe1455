"""One slot in stages, from forecast to settlement. Every figure comes from the run."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from abm.report.dashboard.controls import controls
from abm.report.dashboard.week import Week
from abm.report.run_data import spelt


@dataclass
class Stage:
    title: str
    text: str
    columns: list[str] = field(default_factory=list)
    rows: list[tuple[str, list[float | None]]] = field(default_factory=list)
    """Each row's label, and a figure for each of `columns`. A label may have a second line."""
    has_total: bool = False
    """The last row is the sum of the others."""


def stages(week: Week, slot: int) -> list[Stage]:
    street = week.results.community.iloc[slot]
    sharing = [_sharing] if week.inputs.scenario.sharing else []
    return [each(week, slot, street) for each in (_forecast, _schedules, _bid, _dso, _delivery, *sharing, _settlement)]


def slot_label(week: Week, slot: int) -> str:
    grid = week.inputs.grid
    start, end = (grid.time(edge).tz_convert(grid.timezone) for edge in (slot, slot + 1))
    return f"{start:%a} {start.day} {start:%b, %H:%M} to {end:%H:%M %Z}"


def busiest_slot(week: Week) -> int:
    """The slot with the highest flow either way, before the DSO held anything back."""
    return int(np.abs(week.results.community["net_kw"].to_numpy() + week.notes.relief_kw).round(6).argmax())


def _homes(week: Week, slot: int) -> pd.DataFrame:
    """The slot's rows of the households' table."""
    count = len(week.inputs.names)
    return week.results.households.iloc[slot * count : (slot + 1) * count]


def _meaning(key: str, name: str, otherwise: str) -> str:
    option = controls()[key].options.get(name)
    return (option and option.meaning) or otherwise


def _forecast(week: Week, slot: int, street: pd.Series) -> Stage:
    notes = week.notes
    stage = Stage("Forecast", "", ["Forecast", "Actual"])
    if (planning := ~np.isnan(notes.load_forecast_kw[slot])).any():
        stage.text = (
            f"{'Homes' if planning.all() else 'Some homes'} forecast their load and solar power (PV) when they plan. "
        )
        for name, both in (
            ("Load", (notes.load_forecast_kw, notes.load_kw)),
            ("PV", (notes.pv_forecast_kw, notes.pv_kw)),
        ):
            stage.rows.append((f"{name}, for plans (kW)", [kw[slot, planning].sum() for kw in both]))
    if week.inputs.market:
        stage.text += "The aggregator forecasts at gate closure, when its bid is due."
        stage.rows += [
            ("Load, for the bid (kW)", [street["load_forecast_kw"], notes.load_kw[slot].sum()]),
            ("PV, for the bid (kW)", [street["pv_forecast_kw"], notes.pv_kw[slot].sum()]),
            ("Market price (EUR/kWh)", [street["price_forecast_eur_kwh"], street["price_eur_kwh"]]),
        ]
    stage.text = stage.text or "No home plans and nobody bids, so no forecast is shown."
    return stage


def _schedules(week: Week, slot: int, street: pd.Series) -> Stage:
    notes = week.notes
    prices = f"Homes pay {street['buy_eur_kwh']:.3f} and get {street['sell_eur_kwh']:.3f} EUR/kWh."
    stage = Stage("Schedules", f"{prices} The table has what each group's devices draw, in kW.", ["Planned", "Actual"])
    for group, planned, drawn in zip(week.inputs.groups, notes.scheduled_kw[slot], notes.devices_kw[slot], strict=True):
        stage.rows.append((group.spec.name, [None if math.isnan(planned) else planned, drawn]))
    if street["curtailed_kw"] > 0.005:
        stage.text += " Curtailed PV counts as drawn."
    if np.isnan(notes.scheduled_kw[slot]).any():
        stage.text += " Homes without a plan follow a rule, or have nothing to shift."
    if not math.isnan(planned := notes.ces_planned_kw[slot]):
        stage.rows.append(("Community battery", [planned, street["ces_charge_kw"] - street["ces_discharge_kw"]]))
    return stage


def _bid(week: Week, slot: int, street: pd.Series) -> Stage:
    if (market := week.inputs.scenario.market) is None:
        return Stage("Bid", "This scenario has no market, so nobody bids. A retailer supplies the homes.")
    gap_kw = street["net_kw"] - street["bid_kw"]
    text = f"The aggregator bids the flow that it expects, {market.gate_closure} ahead. "
    stage = Stage("Bid", text, ["kW", "EUR/kWh"])
    if "day_ahead_kw" in street:
        stage.rows.append(("Traded the day before", [street["day_ahead_kw"], street["day_ahead_eur_kwh"]]))
    stage.rows += [("Bid", [street["bid_kw"], street["price_eur_kwh"]]), ("Delivered", [street["net_kw"], None])]
    if abs(gap_kw) < 1e-6:
        stage.text += "Delivery met the bid."
        stage.rows.append(("Imbalance", [0.0, None]))
    else:
        side = "short" if gap_kw > 0 else "long"
        stage.text += f"The street took {'more' if gap_kw > 0 else 'less'} than that, so it is {side}."
        stage.rows.append((f"Imbalance, {side}", [gap_kw, street[f"{side}_eur_kwh"]]))
    return stage


def _dso(week: Week, slot: int, street: pd.Series) -> Stage:
    if (dso := week.inputs.scenario.dso) is None:
        return Stage("DSO action", "This scenario has no DSO. Choose a mechanism or a transformer to add one.")
    relief_kw, envelopes_kw = week.notes.relief_kw[slot], week.notes.envelopes_kw[slot]
    homes = _homes(week, slot)
    if "import_envelope_kw" in homes:
        envelopes_kw = homes["import_envelope_kw"].to_numpy()
    text = _meaning("mechanism", dso.mechanism, f"The DSO uses the mechanism {dso.mechanism}.")
    if abs(street["net_kw"]) >= dso.transformer_kw:
        text += f" This slot is an incident: the transformer is rated {dso.transformer_kw:g} kW."
    figures = {"Limit, either way (kW)": dso.limit_kw}
    if not np.isnan(envelopes_kw).all():
        figures["Tightest import envelope (kW)"] = np.nanmin(envelopes_kw)
        figures["Widest import envelope (kW)"] = np.nanmax(envelopes_kw)
    if "export_envelope_kw" in homes:
        figures["Tightest export envelope (kW)"] = homes["export_envelope_kw"].min()
        figures["Widest export envelope (kW)"] = homes["export_envelope_kw"].max()
    if "network_price_eur_kwh" in street:
        figures["Congestion price (EUR/kWh)"] = street["network_price_eur_kwh"]
    if "flexibility_price_eur_kwh" in street:
        figures["Relief bought (kW)"] = homes["flexibility_kw"].sum() + street.get("ces_flexibility_kw", 0.0)
        figures["Clearing price (EUR/kWh)"] = street["flexibility_price_eur_kwh"]
    if "node_price_eur_kwh" in homes:
        figures["Lowest price at a home (EUR/kWh)"] = homes["node_price_eur_kwh"].min()
        figures["Highest price at a home (EUR/kWh)"] = homes["node_price_eur_kwh"].max()
    figures["Flow before holding back (kW)"] = street["net_kw"] + relief_kw
    figures["Change by holding back (kW)"] = -relief_kw
    return Stage("DSO action", text, [""], [(name, [value]) for name, value in figures.items()])


def _delivery(week: Week, slot: int, street: pd.Series) -> Stage:
    rows, ces = _homes(week, slot), week.inputs.scenario.ces
    ces_kw = street["ces_charge_kw"] - street["ces_discharge_kw"]
    # The homes' columns include their shares of the community battery.
    home_batteries_kw = rows["charge_kw"].sum() - rows["discharge_kw"].sum() - (ces_kw if ces and ces.shares else 0.0)
    figures = {
        "Fixed load": street["load_kw"],
        "Flexible devices": street["flexible_kw"],
        "PV": -street["pv_kw"],
        "Home batteries": home_batteries_kw,
        **({"Community battery": ces_kw} if ces else {}),
        "Transformer": street["net_kw"],
    }
    text = "What really flowed. Import and charging are positive."
    if street["curtailed_kw"] > 0.005:
        text += f" Another {street['curtailed_kw']:,.2f} kW of PV was curtailed."
    return Stage("Delivery", text, ["kW"], [(name, [kw]) for name, kw in figures.items()], has_total=True)


def _sharing(week: Week, slot: int, street: pd.Series) -> Stage:
    rule = week.results.summary["sharing"]["rule"]
    members_kw = _homes(week, slot)["net_kw"].to_numpy()[week.results.homes["is_member"].to_numpy(dtype=bool)]
    figures = {
        "Members' surplus (kW)": -members_kw.clip(max=0).sum(),
        "Members' demand (kW)": members_kw.clip(min=0).sum(),
        "Shared (kW)": street["local_kw"],
    }
    if not math.isnan(street["local_buy_eur_kwh"]):
        figures["Buyers pay (EUR/kWh)"] = street["local_buy_eur_kwh"]
        figures["Sellers get (EUR/kWh)"] = street["local_sell_eur_kwh"]
    text = _meaning("sharing", rule, f"The community shares by the rule {rule}.")
    if (week.results.offers["market"] == "sharing").any():
        text += " What they traded on forecasts is shared only as far as both sides' meters allow."
    return Stage("Energy sharing", text, [""], [(name, [value]) for name, value in figures.items()])


def _settlement(week: Week, slot: int, street: pd.Series) -> Stage:
    payments, edges = week.payments, week.inputs.grid.day_edges
    day, paid = edges.searchsorted(slot, side="right") - 1, payments[payments["slot"] == slot]
    of_day = payments[payments["slot"].between(edges[day], edges[day + 1] - 1)]
    day_eur = of_day.groupby(["payer", "payee", "item"])["amount"].sum()
    text = "Who pays whom in this slot, and in its whole day, in EUR." if len(paid) else "Nobody paid anything."
    stage = Stage("Settlement", text, ["Slot", "Day"])
    for _, payer, payee, item, eur in paid.itertuples(index=False):
        stage.rows.append((f"{spelt(payer)} → {spelt(payee)}\n{spelt(item)}", [eur, day_eur[payer, payee, item]]))
    return stage


def figure(value: float | None, label: str) -> str:
    """A figure as text. `label` holds its unit."""
    digits = 3 if "EUR/kWh" in label else 2
    return "" if value is None else f"{round(value, digits) + 0:,.{digits}f}"
