"""The report of `strategic-bidding`."""

from itertools import cycle

import pandas as pd

from abm.report import names
from abm.report.charts import COLOURS, GREY, Chart, bars, chart, label, line, whiskers
from abm.report.page import Page, Section, shown
from abm.report.terms import Term
from abm.studies.folder import StudyResults
from abm.studies.strategic_bidding.parameters import TRUTHFUL

_RULES = {"uniform": "uniform pricing", "pay_as_bid": "pay-as-bid"}
_SHOWN = {
    "homes": "homes",
    "bidder": "bidder",
    "payment_ratio": "payments, times the least cost",
    "cost_ratio": "true cost, times the least cost",
    "payments_eur": "payments (EUR)",
    "relief_kwh": "relief bought (kWh)",
    "over_limit_kwh": "beyond the limit (kWh)",
}
_WEEK = 7
_TERMS = [
    Term("least cost", "what the relief would cost honest sellers to give"),
    Term("truthful bidders", "they ask their true cost", "[Tt]ruthful(?: bidders)?"),
    Term("markup bidders", "they add a fixed margin to their cost", "markup(?: bidders)?"),
    Term("zero-intelligence bidders", "they ask a random price above their cost", "zero-intelligence(?: bidders)?"),
    Term("bandit bidders", "they try margins and keep the one that paid best", "bandit(?: bidders)?"),
    Term("Roth-Erev bidders", "they choose a margin more often the more it has paid", "Roth-Erev(?: bidders)?"),
    Term("inflating bidders", "they overstate what they would have used", "inflating(?: bidders)?"),
]


def fill(page: Page, results: StudyResults) -> None:
    table, days = (
        each.assign(bidder=each["bidder"].map(names.rule)) for each in (results.table, results.tables["days"])
    )
    facts, fewest = results.summary["facts"], table["homes"].min()
    colours = dict(zip(table["bidder"].unique(), cycle((GREY, *COLOURS[:-1]))))
    page.terms += _TERMS
    _findings(page, table.dropna(subset="payment_ratio"))
    method = (
        f"A bar of 2 means that the DSO pays twice the least cost. Bidders learn first, so only days "
        f"{facts['first_day'] + 1} to {facts['days']} count. The DSO pays at most {facts['cap_eur_kwh']:g} EUR/kWh. "
        "The thin lines are 95% intervals."
    )
    for rule, own in table.groupby("pricing", sort=False):
        title = f"What the DSO pays under {_RULES[str(rule)]}"
        page.sections.append(Section(title, method, _bars(own, colours), shown(own, _SHOWN)))
    page.sections.append(
        Section(
            "The price of relief over time",
            f"Payments for each kWh of relief with {fewest} homes, as a mean over {_WEEK} days. Lines are solid under "
            "uniform pricing, and dotted under pay-as-bid.",
            _prices(days[days["homes"] == fewest], colours),
        )
    )


def _findings(page: Page, known: pd.DataFrame) -> None:
    if known.empty:
        page.findings.append("The grid operator never had to pay homes to prevent an overload.")
        return
    page.findings.append("The grid operator pays homes for relief. Its payments are measured against the least cost.")
    fewest = known["homes"].min()
    for rule, own in known[known["homes"] == fewest].groupby("pricing", sort=False):
        worst, honest = own.loc[own["payment_ratio"].idxmax()], own.loc[own["bidder"] == TRUTHFUL, "payment_ratio"]
        page.findings.append(
            f"With {fewest} homes and {_RULES[str(rule)]}, it pays most to {worst.bidder} bidders: "
            f"{worst.payment_ratio:,.1f} times the least cost"
            + "".join(f", against {ratio:,.1f} times to honest ones" for ratio in honest[honest.index != worst.name])
            + "."
        )
        text = f"Highest payments under {_RULES[str(rule)]}, with {fewest} homes"
        page.headlines.append((text, f"{worst.payment_ratio:,.1f} times the least cost"))
    page.opening = len(page.findings)
    for (bidder, rule), own in known.groupby(["bidder", "pricing"], sort=False):
        most, least = own.iloc[0], own.iloc[-1]
        if bidder != TRUTHFUL or rule == "uniform":
            fewer = f", and {least.payment_ratio:,.2f} times with {least.homes}" * (len(own) > 1)
            page.findings.append(
                f"Under {_RULES[rule]}, {bidder} bidders get {most.payment_ratio:,.2f} times the least cost with "
                f"{most.homes} homes{fewer}."
            )


def _bars(table: pd.DataFrame, colours: dict[str, str]) -> Chart:
    traces = [
        bars(bidder, [f"{homes} homes" for homes in own["homes"]], own["payment_ratio"], colours[str(bidder)])
        | {"error_y": whiskers(own["payment_ratio_high"] - own["payment_ratio"])}
        for bidder, own in table.groupby("bidder", sort=False)
    ]
    return chart(traces, y="payments, times the least cost", barmode="group")


def _prices(days: pd.DataFrame, colours: dict[str, str]) -> Chart:
    traces = []
    for (bidder, rule), own in days.groupby(["bidder", "pricing"], sort=False):
        eur, kwh = (own[name].rolling(_WEEK, min_periods=1).sum() for name in ("payments_eur", "relief_kwh"))
        dash, price = "solid" if rule == "uniform" else "dot", eur / kwh.where(kwh > 1e-6)
        legend = {"legendgroup": label(bidder), "showlegend": rule == "uniform"}
        traces.append(line(bidder, own["day"] + 1, price, colours[str(bidder)], dash=dash) | legend)
    return chart(traces, "day", "price (EUR/kWh)", yaxis={"rangemode": "tozero"})
