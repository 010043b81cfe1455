"""What a run found, in plain sentences."""

import numpy as np
import pandas as pd

from abm.core.arrays import Floats
from abm.report.names import listed
from abm.report.page import cell
from abm.report.run_data import HOUSEHOLDS, RunData, spelt
from abm.report.wording import euros

_DUST = 1e-6


def opening(run: RunData) -> list[str]:
    """Energy, money and the network, in words that need no explaining."""
    return [_energy(run), _bills(run), _congestion(run) or _peaks(run) or "No power crossed the transformer."]


def further(run: RunData) -> list[str]:
    topics = (_flexible, _earnings, _battery, _unbilled, _imbalance, _forecasts, _network, _audit)
    found = [_peaks(run) if run.summary["dso"] else "", *(topic(run) for topic in topics)]
    return [sentence for sentence in found if sentence]


def _number(value: float) -> str:
    return f"{value:.1f}" if 10 <= abs(value) < 100 else cell(float(value))


def _share(part: float, whole: float) -> str:
    return "under 1%" if 0 < part / whole < 0.005 else f"{part / whole:,.0%}"


def _moment(time: pd.Timestamp) -> str:
    return f"on {time.day} {time:%B %Y at %H:%M}"


def _slots(count: float, run: RunData) -> str:
    return f"{count:,.0f} of {len(run.net_kw):,} time steps"


def _energy(run: RunData) -> str:
    totals, count = run.totals, len(run.homes)
    used = totals["load_kwh"] + totals["flexible_kwh"]
    text = f"{'The home' if count == 1 else f'The {count:,} homes'} used {_number(used)} kWh"
    if totals["pv_kwh"] > _DUST:
        text += f", and solar panels gave {_number(totals['pv_kwh'])} kWh"
    came, went = (f"{_number(totals[f'{way}_kwh'])} kWh" for way in ("import", "export"))
    exchange = f"The grid supplied {came} and took {went if totals['export_kwh'] > _DUST else 'nothing'} back."
    is_net = any(key.endswith(".net") for key in run.summary["inputs"])  # A meter hides what was used behind it.
    return exchange if is_net else f"{text}. {exchange}"


def _flexible(run: RunData) -> str:
    flexible = run.totals["flexible_kwh"]
    used = run.totals["load_kwh"] + flexible
    return (
        f"Flexible devices took {_share(flexible, used)} of the homes' electricity." if _DUST < flexible <= used else ""
    )


def _recurs(kw: Floats) -> bool:
    return bool(np.count_nonzero(kw >= kw.max() - 1e-9) > 1)


def _peaks(run: RunData) -> str:
    peaks = [
        f"{way} peaked at {_number(kw.max())} kW{', first' * _recurs(kw)} {_moment(run.first_peak(kw))}."
        for way, kw in (("Power from the grid", run.net_kw), ("Power into the grid", -run.net_kw))
        if kw.max() > _DUST
    ]
    return " ".join(peaks)


def _congestion(run: RunData) -> str:
    if not (dso := run.summary["dso"]):
        return ""
    rating, incidents = dso["transformer_kw"], run.totals["incident_slots"]
    text = f"The transformer is built for {rating:,g} kW, and carried at most {_number(abs(run.net_kw).max())} kW."
    text += f" It was full or overloaded in {_slots(incidents, run)}." * bool(incidents)
    deeds = [
        deed.format(_number(run.totals[total]))
        for total, deed in (
            ("flexibility_kwh", "paid to have {} kWh moved"),
            ("held_back_kwh", "had to hold back {} kWh"),
        )
        if run.totals.get(total, 0) > _DUST
    ]
    return f"{text} To protect the network, the grid operator {listed(deeds)}." if deeds else text


def _bills(run: RunData) -> str:
    bills = run.homes["bill_eur"].to_numpy()
    credit = " A negative bill is money received." * bool(bills.min() <= -0.005)
    if len(bills) == 1:
        return f"The home's bill was {euros(bills[0])}.{credit}"
    spread = f"{euros(bills.mean())} a home on average, from {euros(bills.min())} to {euros(bills.max())}"
    spread = spread if np.ptp(bills) >= 0.005 else f"{euros(bills.mean())} for every home"
    return f"Bills came to {euros(bills.sum())}: {spread}.{credit}"


def _earnings(run: RunData) -> str:
    """Only those whose purchases are in the ledger have a profit to speak of."""
    net = dict(zip(run.balances["actor"], run.balances["net"], strict=True))
    parts = [
        f"the {spelt(actor)} {'gained' if eur > 0 else 'lost'} {euros(abs(eur))}"
        for actor, eur in reversed(net.items())
        if actor not in (HOUSEHOLDS, "retailer", "market", "tso") and abs(eur) >= 0.005
    ]
    return f"After all payments, {listed(parts)}. The cost of equipment is not counted." if parts else ""


def _battery(run: RunData) -> str:
    sentences, ces = [], run.summary["ces"]
    stores = [("The community battery", run.totals["ces_discharge_kwh"], ces["capacity_kwh"])] if ces else []
    if "discharge_kw" in run.stores:
        given_kwh = run.stores["discharge_kw"].sum() * run.step_h
        stores.append(("Home batteries", given_kwh, run.homes["battery_capacity_kwh"].sum()))
    for name, given_kwh, capacity_kwh in stores:
        if given_kwh > _DUST and capacity_kwh:
            cycles = f"{given_kwh / capacity_kwh:,.1f} times the capacity of {_number(capacity_kwh)} kWh"
            sentences.append(f"{name} gave out {_number(given_kwh)} kWh, {cycles}.")
        elif capacity_kwh:
            sentences.append(f"{name} never discharged.")
    return " ".join(sentences)


def _unbilled(run: RunData) -> str:
    """What a bill leaves out. A run of release 0.1 lacks these totals."""
    totals, sentences = run.totals, []
    for total, stores in (("stock_change_kwh", "Batteries and cars"), ("heat_stock_change_kwh", "Stores of heat")):
        if abs(kwh := totals.get(total, 0.0)) >= 0.05:
            sentences.append(
                f"{stores} ended with {_number(abs(kwh))} kWh {'more' if kwh > 0 else 'less'} than at first."
            )
    if abs(kelvin := totals.get("mean_indoor_offset_k", 0.0)) >= 0.005:
        side = "above" if kelvin > 0 else "below"
        sentences.append(f"On average, buildings were {abs(kelvin):.2f} K {side} their thermostats' setting.")
    if (eur := totals.get("unserved_cost_eur", 0.0)) >= 0.005:
        price = euros(eur / totals["unserved_kwh"])
        sentences.append(f"Unserved energy cost {euros(eur)} at {price} a kWh, which is in no bill.")
    return " ".join(sentences)


def _imbalance(run: RunData) -> str:
    if (imbalance := run.totals.get("imbalance_kwh")) is None:
        return ""
    whose = "aggregators'" if len(run.summary.get("aggregators", ())) > 1 else "aggregator's"
    if imbalance <= _DUST:
        return f"Delivery matched the {whose} bids, so there was no imbalance."
    flow = run.totals["import_kwh"] + run.totals["export_kwh"]
    share = f", which is {_share(imbalance, flow)} of import plus export" if flow > _DUST else ""
    return f"Delivery differed from the {whose} bids by {_number(imbalance)} kWh{share}."


def _forecasts(run: RunData) -> str:
    scored = [facts for facts in run.summary["forecasts"].values() if "mae" in facts]
    rivals = [facts for facts in scored if facts["method"] not in ("perfect", "naive")]
    if rivals:
        wins = sum(facts["mae"] < facts["naive_mae"] - 1e-12 for facts in rivals)
        return f"For {wins} of {len(rivals)} series, the forecast beat the naive one."
    if scored and all(facts["method"] == "perfect" for facts in scored):
        return "Forecasts were perfect: every plan knew the future, as no real one does."
    return ""


def _network(run: RunData) -> str:
    if "losses_kw" not in run.street:
        return ""
    street = run.street
    if street["losses_kw"].isna().all():
        return "The power flow found no solution in any slot."
    text = (
        f"Voltages lay between {street['min_voltage_pu'].min():.1%} and {street['max_voltage_pu'].max():.1%} of the "
        f"rated one, the busiest cable reached {street['cable_loading'].max():.0%} of its rating, and "
        f"{_number(street['losses_kw'].sum() * run.step_h)} kWh was lost in the network."
    )
    if outside := run.totals.get("voltage_violation_slots"):
        text += f" A voltage was outside its band in {_slots(outside, run)}."
    if unsolved := street["losses_kw"].isna().sum():
        text += f" The power flow found no solution in {_slots(unsolved, run)}."
    return text


def _audit(run: RunData) -> str:
    checks = run.summary["audit"]["checks"]
    if failed := sum(not check["holds"] for check in checks):
        return f"The audit failed {failed} of its {len(checks)} checks."
    return f"Every kWh and euro is accounted for: all {len(checks)} checks of the audit hold."
