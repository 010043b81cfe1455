"""An energy community in a run's report: what it shared, at which prices, and how fairly."""

from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.fairness import NOTICEABLE_EUR, fairness
from abm.report import names
from abm.report.charts import BLUE, GREEN, GREY, ORANGE, RED, Chart, chart, label
from abm.report.page import Section
from abm.report.run_data import RunData
from abm.report.wording import euros

_MOST_MEMBER_SLOTS = 1_000_000
_MOST_NAMED = 30
_COLUMNS = {
    "household": "home",
    "bill_eur": "bill (EUR)",
    "alone_bill_eur": "alone (EUR)",
    "saving_eur": "saving (EUR)",
    "shapley_bill_eur": "Shapley bill (EUR)",
    "shapley_error_eur": "± (95%)",
    "nucleolus_bill_eur": "nucleolus bill (EUR)",
}


def findings(run: RunData) -> list[str]:
    if not (members := _members(run)):
        return []
    totals, losers = run.totals, int((run.homes["sharing_saving_eur"] < -NOTICEABLE_EUR).sum())
    rule = names.rule(run.summary["sharing"]["rule"])
    text = (
        f"The energy community shared {totals['shared_kwh']:,.1f} kWh, under the rule “{rule}”. With the same flows "
        f"and no sharing, its members would have paid {euros(totals['sharing_saving_eur'])} more in all. "
        f"{losers or 'None'} of the {members} would have paid less."
    )
    kept_eur = totals["community_profit_eur"]
    return [text + f" The community's own account ends at {kept_eur:,.2f} EUR." * (abs(kept_eur) > NOTICEABLE_EUR)]


def sections(run: RunData) -> list[Section]:
    return [_by_hour(run), _fairness(run)] if _members(run) else []


def _members(run: RunData) -> int:
    return int(run.homes["is_member"].sum()) if "is_member" in run.homes else 0


def _by_hour(run: RunData) -> Section:
    street, hours = run.street, np.asarray(run.edges[:-1].hour)
    kw = street["local_kw"].groupby(hours).mean()
    traces: list[dict[str, Any]] = [
        {"type": "bar", "name": "shared (left axis)", "x": kw.index, "y": kw, "marker": {"color": "#ccc"}}
    ]
    for side, name, colour, size in (("buy", "buyers pay", BLUE, 10), ("sell", "sellers get", ORANGE, 5)):
        eur = (street[f"local_{side}_eur_kwh"].fillna(0) * street["local_kw"]).groupby(hours).mean()
        marker = {"color": colour, "size": size}
        prices = {"x": kw.index, "y": eur / kw.where(kw > 1e-9), "yaxis": "y2", "marker": marker}
        traces.append({"type": "scatter", "mode": "markers", "name": name, **prices})
    right = {"title": {"text": "local price (EUR/kWh)"}, "overlaying": "y", "side": "right", "showgrid": False}
    right |= {"rangemode": "tozero", "automargin": True, "tickmode": "auto"}
    text = "The mean power that members share in each hour of the day, and its price before fees and taxes."
    return Section("Energy sharing", text, chart(traces, "hour", "power (kW)", yaxis2=right), key="sharing")


def _fairness(run: RunData) -> Section:
    title = "Fairness in the community"
    if _members(run) * len(run.street) > _MOST_MEMBER_SLOTS:
        text = "This run is too large to work that out for every report. In Python, call abm.fairness(results)."
        return Section(title, text, key="fairness")
    found = fairness(run.results)
    text = "What each member saves, against the same flows at its own tariff. The marks show what would be fair. "
    text += "The Shapley value is estimated from a sample. " * (not found.is_exact)
    if (unused_eur := found.possible_saving_eur - found.homes["saving_eur"].sum()) > NOTICEABLE_EUR:
        text += f"A fair division hands out {unused_eur:,.2f} EUR more, which the rule misses or the community keeps. "
    if found.coalition_gain_eur > NOTICEABLE_EUR:
        homes = ", ".join(found.coalition[:8]) + f" and {len(found.coalition) - 8} more" * (len(found.coalition) > 8)
        text += f"By leaving, {homes} would gain {found.coalition_gain_eur:,.2f} EUR"
        text += ", and no group more." if found.is_exact else ". Another group may gain more."
    else:
        text += (
            "No group would gain by leaving." if found.is_exact else "A search found no group that gains by leaving."
        )
    shown = [name for name in _COLUMNS if name in found.homes and not (found.is_exact and name == "shapley_error_eur")]
    table = found.homes[shown].rename(columns=_COLUMNS)
    return Section(title, text, _savings(found.homes), table, key="fairness", folded=len(table) > 12)


def _savings(homes: pd.DataFrame) -> Chart:
    homes = homes.sort_values("saving_eur", kind="stable")
    ranks, labels = np.arange(len(homes)) + 1, homes["household"].map(label)
    colours = [RED if eur < -NOTICEABLE_EUR else BLUE for eur in homes["saving_eur"]]
    common = {"x": ranks, "hovertext": labels}
    traces = [{"type": "bar", "name": "by the rule", "y": homes["saving_eur"], "marker": {"color": colours}, **common}]
    for key, name, colour, symbol in (("shapley", "Shapley", ORANGE, "circle"), ("nucleolus", "nucleolus", GREEN, "x")):
        if f"{key}_bill_eur" in homes:
            marker = {"color": colour, "symbol": symbol, "size": 9 if len(homes) <= _MOST_NAMED else 5}
            saving = homes["alone_bill_eur"] - homes[f"{key}_bill_eur"]
            traces.append({"type": "scatter", "mode": "markers", "name": name, "y": saving, "marker": marker, **common})
    if homes["shapley_error_eur"].any():
        traces[1]["error_y"] = {"array": homes["shapley_error_eur"], "color": GREY, "thickness": 1, "width": 0}
    ticks = {"tickvals": ranks, "ticktext": labels} if len(homes) <= _MOST_NAMED else {}
    return chart(traces, "" if ticks else "members, ranked by saving", "saving (EUR)", xaxis=ticks)
