"""The report of one run."""

import pandas as pd

from abm.report import wording
from abm.report.charts import BLUE, GREY, ORANGE, RED, Chart, chart, over_time
from abm.report.page import Page, Section
from abm.simulation.results import Results


def render_run(results: Results) -> str:
    summary = results.summary
    page = Page(summary["name"], wording.setting(summary), summary["synthetic"])
    page.findings = [summary["description"]] if summary["description"] else []
    page.cautions = [*summary["notes"], *wording.cautions(summary)]
    page.headlines = wording.headlines(summary)
    page.sections.append(
        Section(
            "Transformer load", "Import is positive. Drag to zoom, and double-click to return.", transformer(results)
        )
    )
    if "imbalance_kwh" in results.totals:
        text = "The aggregator bids before each slot. What delivery differs from the bid is settled as imbalance."
        page.sections.append(Section("Bid against delivery", text, bids(results)))
    flows = payments(results)
    page.sections.append(Section("Who paid whom", "From the ledger, with all households as one.", money(flows), flows))
    if len(errors := wording.forecast_errors(summary)):
        text = "Mean absolute errors, beside those of repeating the day before."
        page.sections.append(Section("Forecasts", text, table=errors))
    text = "Every kWh and euro, worked out again from the result tables."
    page.sections.append(Section("Audit", text, table=pd.DataFrame(summary["audit"]["checks"])))
    return page.html()


def _local(results: Results) -> tuple[pd.DatetimeIndex, str]:
    zone = results.summary["period"]["timezone"]
    return pd.DatetimeIndex(results.community["time"]).tz_convert(zone), f"time ({zone})"


def transformer(results: Results) -> Chart:
    (times, title), street = _local(results), results.community
    traces = [over_time("at the transformer", times, street["net_kw"], BLUE)]
    if (street["net_kw"] != street["households_kw"]).any():
        traces.insert(0, over_time("households alone", times, street["households_kw"], ORANGE))
    if dso := results.summary["dso"]:
        for side in (1, -1):
            style = {"line": {"dash": "dash", "width": 2}, "showlegend": side > 0, "legendgroup": "rating"}
            traces.append(
                over_time("transformer's rating", times[[0, -1]], [side * dso["transformer_kw"]] * 2, RED, **style)
            )
    return chart(traces, title, "power (kW)", xaxis={"type": "date"}, hovermode="x unified")


def bids(results: Results) -> Chart:
    (times, title), street = _local(results), results.community
    traces = [
        over_time("bid", times, street["bid_kw"], ORANGE),
        over_time("delivered", times, street["net_kw"], BLUE),
        over_time("imbalance (short is positive)", times, street["net_kw"] - street["bid_kw"], GREY, fill="tozeroy"),
    ]
    return chart(traces, title, "power (kW)", xaxis={"type": "date"}, hovermode="x unified")


def payments(results: Results) -> pd.DataFrame:
    """The ledger's sums by payer, payee and item."""
    ledger, homes = results.ledger, results.homes["household"]
    sides = [ledger[side].mask(ledger[side].isin(homes), "households") for side in ("payer", "payee")]
    sums = ledger["amount"].groupby([*sides, ledger["item"]]).sum().sort_values(ascending=False)
    return sums.rename("amount (EUR)").reset_index()


def money(flows: pd.DataFrame) -> Chart:
    sums = flows.groupby(["payer", "payee"])["amount (EUR)"].sum().sort_values()
    bars = {"type": "bar", "orientation": "h", "x": sums.tolist(), "y": [f"{a} → {b} " for a, b in sums.index]}
    return chart([bars | {"xhoverformat": ",.2f"}], "paid (EUR)", height=110 + 32 * len(sums))
