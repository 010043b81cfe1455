"""Who is better off under B than under A: each home, each group of homes, and each other actor."""

from typing import Any

import numpy as np
import pandas as pd

from abm.analysis.fairness import NOTICEABLE_EUR
from abm.report.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, SKY, Chart, chart, label
from abm.report.dashboard.tables import Table, compared, labelled
from abm.report.dashboard.week import Week
from abm.report.run_data import RunData, spelt

_GROUP_COLOURS = (GREEN, PURPLE, ORANGE, SKY, GREY, BLUE, RED)
_MOST_NAMED = 40


def bills(a: Week, b: Week) -> pd.DataFrame:
    """A row for each home, with its `group`, its bills `A` and `B`, and its `saving` under B."""
    homes_a, homes_b = (week.results.homes.astype({"household": str}).set_index("household") for week in (a, b))
    homes = pd.DataFrame({"group": homes_a["group"].astype(str), "A": homes_a["bill_eur"], "B": homes_b["bill_eur"]})
    return homes.assign(saving=homes["A"] - homes["B"])


def findings(homes: pd.DataFrame) -> list[str]:
    saving = homes["saving"]
    less, more = int((saving > NOTICEABLE_EUR).sum()), int((saving < -NOTICEABLE_EUR).sum())
    if not less + more:
        return ["Every home pays the same under A and B, to the cent."]
    counts = {"less": less, "more": more, "the same": len(homes) - less - more}
    parts = [f"{count:,} pay{'s' * (count == 1)} {words}" for words, count in counts.items() if count]
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    found = [f"Of {len(homes):,} home{'s' * (len(homes) > 1)}, {listed} under B."]
    if len(parts) == 1:
        found = [f"Every home pays {'less' if less else 'more'} under B."]
    for count, name, who, verb in (
        (less, saving.idxmax(), "winner", "falls"),
        (more, saving.idxmin(), "loser", "rises"),
    ):
        if count:
            before, after = (round(homes[letter][name], 2) + 0 for letter in "AB")
            found.append(
                f"The biggest {who} is {name}, whose bill {verb} by {abs(after - before):,.2f} EUR, "
                f"from {before:,.2f} to {after:,.2f}."
            )
    return found


def savings_chart(homes: pd.DataFrame, is_synthetic: bool) -> Chart:
    """Homes stand in the scenario's order, which is also their order along a generated cable."""
    homes = homes.assign(place=np.arange(len(homes)) + 1)
    is_grouped = homes["group"].nunique() <= len(_GROUP_COLOURS)
    groups = dict(iter(homes.groupby("group", sort=False))) if is_grouped else {"homes": homes}
    traces = []
    for (name, part), colour in zip(groups.items(), _GROUP_COLOURS, strict=False):
        texts = [
            f"{label(home)}: {a:,.2f} EUR under A, {b:,.2f} under B" for home, a, b in part[["A", "B"]].itertuples()
        ]
        bars = {"x": part["place"], "y": part["saving"].round(4), "hovertext": texts, "hoverinfo": "text"}
        traces.append({"type": "bar", "name": label(name), "marker": {"color": colour}, **bars})
    ticks: dict[str, Any] = {}
    if len(homes) <= _MOST_NAMED:
        ticks = {"tickvals": homes["place"], "ticktext": [label(name[-20:]) for name in homes.index], "tickangle": -45}
    layout = {"xaxis": ticks, "yaxis": {"zerolinecolor": "#222"}, "barmode": "relative", "showlegend": True}
    return labelled(chart(traces, "" if ticks else "homes", "saving under B (EUR)", height=340, **layout), is_synthetic)


def by_home(homes: pd.DataFrame) -> Table:
    ranked = homes.sort_values("saving", ascending=False, kind="stable")
    return [compared(name, "EUR", a, b) for name, a, b in ranked[["A", "B"]].itertuples()]


def by_group(homes: pd.DataFrame) -> Table:
    """The mean bill of a home."""
    means = homes.groupby("group", sort=False)[["A", "B"]].mean()
    return [compared(name, "EUR", a, b) for name, a, b in means.itertuples()]


def by_actor(a: Week, b: Week) -> Table:
    """What each account received less what it paid, with the largest change first. Each column adds up to zero."""
    nets = {letter: RunData(week.results).balances.set_index("actor")["net"] for letter, week in (("A", a), ("B", b))}
    table = pd.DataFrame(nets).fillna(0.0)
    table = table.loc[(table["B"] - table["A"]).abs().round(2).sort_values(ascending=False, kind="stable").index]
    return [compared(spelt(actor), "EUR", eur_a, eur_b) for actor, eur_a, eur_b in table.itertuples()]
