"""The report of the study `sharing-rules`."""

from itertools import cycle
from typing import Any

import pandas as pd

from abm.analysis.fairness import NOTICEABLE_EUR
from abm.report.charts import BLUE, COLOURS, Chart, bars, chart, line, lying, ranking, whiskers
from abm.report.names import listed, rule, the_rule
from abm.report.page import Page, Section, shown
from abm.report.wording import euros, moves
from abm.studies.folder import StudyResults
from abm.studies.sharing_rules.parameters import ALONE

_SAVINGS = {
    "rule": "rule",
    "bills_eur": "members' bills, EUR",
    "saving_eur": "saving, EUR",
    "saving_error_eur": "95% interval, ±",
    "shared_kwh": "shared, kWh",
    "supplier_loss_eur": "suppliers lose, EUR",
    "dso_loss_eur": "the DSO loses, EUR",
    "tax_loss_eur": "taxes lost, EUR",
}
_STABILITY = {
    "rule": "rule",
    "leaving_gain_eur": "most gained by leaving, EUR",
    "shapley_distance_eur": "a bill's mean distance from Shapley, EUR",
    "losers": "members who lose",
    "worst_saving_eur": "lowest saving, EUR",
}
_PEAKS = {
    "rule": "rule",
    "peak_import_kw": "peak import, kW",
    "peak_import_change_kw": "change in import, kW",
    "peak_import_change_error_kw": "95% interval for import, ±",
    "peak_export_kw": "peak export, kW",
    "peak_export_change_kw": "change in export, kW",
    "peak_export_change_error_kw": "95% interval for export, ±",
}


def fill(page: Page, results: StudyResults) -> None:
    table, facts = results.table, results.summary["facts"]
    page.findings += _findings(table.set_index("rule"), results.tables["groups"], facts)
    is_shared, table = table["rule"] != ALONE, table.assign(rule=table["rule"].map(rule))
    rules = table[is_shared]
    paid = (
        "How much less all members pay together than without sharing, with its 95% interval. The table shows where "
        "that money comes from: suppliers, the DSO and the government."
    )
    leaving = (
        "A rule is stable if no group of members would be better off on its own. Each bar is the most that a group "
        "could gain by sharing only among themselves, with the same flows."
    )
    page.sections += [
        Section("Savings", paid, _bars(rules, "saving_eur", "saving (EUR)"), shown(table, _SAVINGS)),
        _groups(results.tables["groups"]),
        Section(
            "Stability", leaving, _bars(rules, "leaving_gain_eur", "gain by leaving (EUR)"), shown(rules, _STABILITY)
        ),
        _day(results.tables["day"], shown(table, _PEAKS)),
    ]
    page.opening = 2


def _findings(table: pd.DataFrame, groups: pd.DataFrame, facts: dict[str, Any]) -> list[str]:
    alone, rules = table.loc[ALONE], table.drop(index=ALONE).rename(index=the_rule)
    saving, leaving, change = rules["saving_eur"], rules["leaving_gain_eur"], rules["peak_import_change_kw"]
    bills = moves("their bills", alone["bills_eur"], alone["bills_eur"] - saving.max(), "EUR")
    found = [
        f"Neighbours who share their electricity save most under {saving.idxmax()}. In {facts['days']:.3g} days, it "
        f"{bills}."
    ]
    if len(rules) > 1:
        found[0] += f" They save least under {saving.idxmin()}: {euros(saving.min())}."
    losing = groups[groups["losing"] > 0]
    if len(losing):
        found.append(
            f"Under {losing['rule'].nunique()} of the {len(rules)} rules, some members pay more than they would alone."
        )
    else:
        found.append("No member pays more than alone under any rule.")
    found += [
        f"Under {the_rule(str(name))}, some homes of {listed(f'“{group}”' for group in own['group'])} pay more."
        for name, own in losing.groupby("rule", sort=False)
    ]
    if len(stable := leaving.index[leaving <= NOTICEABLE_EUR]):
        verb = "would" if facts["is_exact"] else "was found to"
        found.append(f"No group {verb} gain by leaving the community under {listed(stable)}.")
    if len(unstable := leaving[leaving > NOTICEABLE_EUR]):
        found.append(
            f"Under {len(unstable)} of the {len(rules)} rules, some members would gain by leaving the community: from "
            f"{euros(unstable.min())} under {unstable.idxmin()} to {euros(unstable.max())} under {unstable.idxmax()}."
        )
    peak_kw = alone["peak_import_kw"]
    found.append(
        f"Without sharing, import peaks at {peak_kw:,.1f} kW. With it, the peak lies between "
        f"{peak_kw + change.min():,.1f} kW under {change.idxmin()} and {peak_kw + change.max():,.1f} kW under "
        f"{change.idxmax()}."
        if change.abs().max() >= 0.05
        else f"No rule changes the peak import of {peak_kw:,.1f} kW."
    )
    if (error := rules["peak_import_change_error_kw"]).notna().all() and change.abs().max() >= 0.05:
        found[-1] += f" For {(change.abs() <= error).sum()} of {len(rules)} rules, the change may be chance."
    return found


def _bars(rules: pd.DataFrame, column: str, title: str) -> Chart:
    trace = bars(title, rules["rule"], rules[column], BLUE)
    if (error := column.replace("_eur", "_error_eur")) in rules:
        trace["error_y"] = whiskers(rules[error])
    return ranking([lying(trace)], title, 34)


def _groups(groups: pd.DataFrame) -> Section:
    groups = groups.assign(rule=groups["rule"].map(rule))
    traces = [
        lying(bars(name, own["rule"], own["saving_eur"], colour))
        for (name, own), colour in zip(groups.groupby("group", sort=False), cycle(COLOURS), strict=False)
    ]
    columns = {"rule": "rule", "group": "group", "saving_eur": "mean saving, EUR"}
    columns |= {"lowest_saving_eur": "lowest saving, EUR", "losing": "fraction that pays more"}
    figure = ranking(traces, "saving of a home (EUR)", 54, showlegend=True)
    text = "How much less the average home of each group pays than without sharing."
    return Section("Who gains and who loses", text, figure, shown(groups, columns), folded=True)


def _day(day: pd.DataFrame, peaks: pd.DataFrame) -> Section:
    styles = cycle((c, dash) for dash in ("solid", "dot") for c in COLOURS[:6])
    lines = []
    for name, own in day.groupby("rule", sort=False):
        colour, dash = ("#000", "dash") if name == ALONE else next(styles)
        lines.append(line(rule(str(name)), own["hour"], own["net_kw"], colour, dash=dash, width=1.6))
    text = (
        "The transformer's flow on an average day. A rule changes it only through homes that answer the local prices."
    )
    return Section("Effect on the peak", text, chart(lines, "hour", "import (kW)", height=460), peaks)
