"""Who paid whom in a run, and how the households differ."""

from typing import Any

import numpy as np
import pandas as pd

from abm.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, Chart, chart, label, packed
from abm.report.page import Section
from abm.report.run_data import HOUSEHOLDS, RunData, spelt

_GROUP_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, RED, GREY)
_MOST_NAMED_HOMES = 30
_MOST_BARS = 200
_MEASURES = {
    "bill_eur": "bill (EUR)",
    "load_kwh": "fixed load (kWh)",
    "flexible_kwh": "flexible devices (kWh)",
    "pv_kwh": "PV (kWh)",
    "import_kwh": "import (kWh)",
    "export_kwh": "export (kWh)",
    "peak_import_kw": "peak import (kW)",
    "curtailed_kwh": "PV curtailed (kWh)",
    "held_back_kwh": "held back by the DSO (kWh)",
    "dso_payment_eur": "paid by the DSO (EUR)",
    "unserved_kwh": "unserved (kWh)",
    "discomfort_kh": "time too cold or warm, times the kelvins (K h)",
}
_QUANTILES = {"lowest": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "highest": 1}


def money(run: RunData) -> list[Section]:
    if not len(run.payments):
        return [Section("Who paid whom", "Nobody paid anything.", key="money")]
    table = run.payments.assign(**{side: run.payments[side].map(spelt) for side in ("payer", "payee", "item")})
    table = table.rename(columns={"amount": "amount (EUR)"})
    text = "All payments, with those of the households as one, in orange. The table splits them by what they were for."
    paid = Section("Who paid whom", text, flows(table), table, key="money", folded=len(table) > 8)
    balances = run.balances.assign(actor=run.balances["actor"].map(spelt))
    balances = balances.rename(columns={name: f"{name} (EUR)" for name in ("received", "paid", "net")})
    text = "What one pays another receives, so the last column adds up to zero. Equipment is not paid for here."
    return [paid, Section("Each actor's balance", text, table=balances, key="balances")]


def flows(payments: pd.DataFrame) -> Chart:
    pairs: dict[tuple[str, str], dict[str, float]] = {}
    for payer, payee, item, eur in payments.itertuples(index=False):
        pairs.setdefault((payer, payee), {})[item] = eur
    order = sorted(pairs, key=lambda pair: sum(pairs[pair].values()))
    sums = [sum(pairs[pair].values()) for pair in order]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": sums,
        "y": [f"{label(payer)} <br>→ {label(payee)} " for payer, payee in order],
        "marker": {"color": [ORANGE if payer == HOUSEHOLDS else BLUE for payer, _ in order]},
        "texttemplate": "%{x:,.0f}" if max(sums) >= 1000 else "%{x:,.2f}",
        "textangle": 0,
        "cliponaxis": False,
        "hovertext": ["<br>".join(f"{label(n)}: {eur:,.2f} EUR" for n, eur in pairs[pair].items()) for pair in order],
        "hoverinfo": "text",
    }
    return chart([bars], "paid (EUR)", height=110 + 42 * len(order), yaxis={"type": "category"})


def households(run: RunData) -> Section:
    homes = run.homes
    shown = [name for name in _MEASURES if name in homes and (name == "bill_eur" or homes[name].abs().max() > 1e-9)]
    values, table = homes[shown].to_numpy(dtype=float), {"measure": [_MEASURES[name] for name in shown]}
    if len(homes) == 1:
        return Section("The home", table=pd.DataFrame(table | {"value": values[0]}), key="households")
    spread = dict(zip(_QUANTILES, np.quantile(values, list(_QUANTILES.values()), axis=0), strict=True))
    text = "Each home's bill over the whole run, from the lowest to the highest. The table gives the spread over homes."
    summary = pd.DataFrame(table | {"mean": values.mean(axis=0)} | spread)
    return Section("Spread over households", text, _bills(homes), summary, key="households")


def _bills(homes: pd.DataFrame) -> Chart:
    """Homes stand at their rank, so that no name has to serve as a category."""
    homes = homes.sort_values("bill_eur", kind="stable").assign(rank=np.arange(len(homes)) + 1)
    groups = dict(iter(homes.groupby("group"))) if homes["group"].nunique() <= len(_GROUP_COLOURS) else {"homes": homes}
    traces = []
    for (name, part), colour in zip(groups.items(), _GROUP_COLOURS, strict=False):
        trace = {"name": label(name), "x": packed(part["rank"]), "y": packed(part["bill_eur"], "f8")}
        trace |= {"type": "bar"} if len(homes) <= _MOST_BARS else {"type": "scatter", "mode": "markers"}
        hover = {
            "hovertext": part["household"].map(label),
            "hovertemplate": "%{hovertext}: %{y:,.2f} EUR<extra></extra>",
        }
        traces.append(trace | hover | {"marker": {"color": colour}})
    ticks: dict[str, Any] = {}
    if len(homes) <= _MOST_NAMED_HOMES:
        names = [label(name if len(name) <= 20 else f"{name[:12]}…{name[-7:]}") for name in homes["household"]]
        ticks = {"tickvals": homes["rank"], "ticktext": names}
    layout = {"xaxis": ticks, "yaxis": {"rangemode": "tozero"}, "barmode": "relative", "showlegend": len(groups) > 1}
    return chart(traces, "" if ticks else "homes, ranked by bill", "bill (EUR)", **layout)
