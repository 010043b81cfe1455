"""The report of the study `battery-sizing`."""

from typing import Any

import numpy as np
import pandas as pd

from abm.report.charts import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    SKY,
    Chart,
    chart,
    label,
    line,
    over_time,
    ranking,
    wrapped,
)
from abm.report.names import listed
from abm.report.page import Page, Section, shown
from abm.report.terms import Term
from abm.studies.folder import StudyResults
from abm.studies.storage_charts import power_and_energy

_NAMES = {
    "none": "no batteries",
    "REF": "self-consumption",
    "HEU": "night charging",
    "PER": "peak shaving",
    "LP": "best possible",
}
_TERMS = [
    Term("self-consumption", "the battery stores any surplus and covers any deficit; REF in the paper"),
    Term("night charging", "the battery also fills on winter nights, for the evening; HEU in the paper"),
    Term("peak shaving", "the battery discharges only to hold a limit, and knows the future; PER in the paper"),
    Term("hybrid", "self-consumption with a reserve for the peaks that are forecast"),
    Term("best possible", "the lowest peak that any schedule of these batteries reaches"),
    Term("net consumption", "what a home takes from the grid, less what it feeds in"),
    Term("C-rate", "a battery's power in kW for each kWh of capacity"),
    Term("fade", "the loss of capacity, by time alone (calendar fade) or by use (cycle fade)"),
    Term("rainflow counting", "a way to split a history of charge into cycles of different depth", "[Rr]ainflow"),
]
_COLOURS = {"none": GREY, "REF": BLUE, "HEU": ORANGE, "PER": GREEN, "hybrid": PURPLE, "LP": SKY}
_PARAMETERS = {
    "cost_eur_kwh": "Cost, EUR/kWh",
    "benefit_eur_kwh": "Benefit, EUR/kWh",
    "benefit_growth": "Growth of the benefit",
    "discount_rate": "Discount rate",
    "battery_loss": "Battery loss",
    "lifetime_years": "Lifetime, years",
    "c_rate": "C-rate",
}
_PEAK_COLUMNS = {
    "strategy": "strategy",
    "peak_kw": "peak, kW",
    "peak_reduction_pct": "reduction, %",
    "export_peak_kw": "export peak, kW",
    "avoided_import_kwh_per_year": "homes' import avoided, kWh a year",
    "net_consumption_kwh_per_year": "net consumption, kWh a year",
}
_FADE_COLUMNS = {
    "full_cycles_per_year": "full cycles a year",
    "calendar_fade_pct_per_year": "calendar fade, % a year",
    "cycle_fade_pct_per_year": "cycle fade, % a year",
    "fade_pct_per_year": "fade, % a year",
}


def fill(page: Page, results: StudyResults) -> None:
    homes, facts = results.table, results.summary["facts"]
    buyers = homes[homes["optimal_kwh"] > 0]
    step = f"{facts['step_s']} s" if facts["step_s"] % 60 else f"{facts['step_s'] // 60} min"
    basis = f"judged from {facts['days']} days of meter data in steps of {step}"
    page.terms += _TERMS
    page.headlines.append(("Homes where a battery pays", f"{len(buyers)} of {len(homes)}"))
    if buyers.empty:
        page.findings.append(f"No battery pays for any of the {len(homes)} home(s), {basis}. So no peak is shaved.")
    else:
        sizes, npv, index = (buyers[name] for name in ("optimal_kwh", "npv_eur", "profitability_index"))
        page.findings.append(
            f"A battery pays for {len(buyers)} of {len(homes)} homes, {basis}. Their best size is "
            f"{sizes.mean():.1f} kWh on average, and lies between {sizes.min():g} and {sizes.max():g} kWh."
        )
        page.findings.append(
            f"Over its life, such a battery earns {npv.mean():,.0f} EUR more than it costs, on average and in today's "
            f"money. Each euro that is invested brings back between {index.min():.1f} and {index.max():.1f}."
        )
        page.headlines += [
            ("Mean best size", f"{sizes.mean():.1f} kWh"),
            ("Mean net present value", f"{npv.mean():,.0f} EUR"),
        ]
    page.sections.append(_npv(results))
    if not buyers.empty:
        _sizes(page, results, buyers)
        _peaks(page, results)
        _ageing(page, results)
    if "sensitivity" in results.tables:
        _sensitivities(page, results)


def _name(strategy: Any) -> str:
    return _NAMES.get(strategy, strategy)


def _style(strategy: str) -> dict[str, Any]:
    """The flow without batteries is a pale band, since other lines often lie on top of it."""
    return {"color": "#ccc", "width": 5} if strategy == "none" else {}


def _npv(results: StudyResults) -> Section:
    homes, npv = results.table.sort_values(["npv_eur", "surplus_kwh_per_year"]), results.tables["npv"]
    chosen = homes[homes["optimal_kwh"] > 0] if homes["optimal_kwh"].any() else homes
    chosen = chosen.iloc[np.unique([0, len(chosen) // 2, len(chosen) - 1])]
    traces = [
        line(name, rows["size_kwh"], rows["npv_eur"], colour, "lines+markers")
        for name, colour in zip(chosen["household"], PALETTE, strict=False)
        for rows in [npv[npv["household"] == name]]
    ]
    if chosen["optimal_kwh"].any():
        best = line("best size", chosen["optimal_kwh"], chosen["npv_eur"], RED, "markers")
        traces.append(best | {"marker": {"size": 12, "symbol": "diamond", "color": RED}})
    text = (
        "The homes with the least, the median and the most to gain. Costs, benefits and efficiencies are the study's "
        "parameters, listed under Provenance, and not the scenario's tariff or batteries."
    )
    return Section("Net present value by size", text, chart(traces, "battery size, kWh", "net present value, EUR"))


def _sizes(page: Page, results: StudyResults, buyers: pd.DataFrame) -> None:
    counts, parameters = buyers["optimal_kwh"].value_counts().sort_index(), results.summary["parameters"]
    bars = [{"type": "bar", "x": counts.index, "y": counts, "width": 0.85 * parameters["size_step_kwh"]}]
    page.sections.append(Section("Best sizes", "Of the homes where a battery pays.", chart(bars, "kWh", "homes")))
    if len(extra := results.tables["oversizing"]):
        row = extra.loc[(extra["extra_kwh"] - 1).abs().idxmin()]
        page.findings.append(
            f"A battery that is {row['extra_kwh']:g} kWh too large costs its owner {row['npv_loss_eur_per_kwh']:,.0f} "
            f"EUR for each extra kWh, against {parameters['cost_eur_kwh']:,.0f} EUR/kWh for new storage."
        )
        loss = line("loss", extra["extra_kwh"], extra["npv_loss_eur_per_kwh"], BLUE, "lines+markers")
        figure = chart([loss], "size above the best, kWh", "NPV lost, EUR per extra kWh", yaxis={"rangemode": "tozero"})
        page.sections.append(
            Section(
                "The cost of oversizing",
                "What an owner loses by a larger battery, and so what someone who wants the extra room would have to "
                "pay.",
                figure,
            )
        )
    if fit := results.summary["facts"]["regression"]:
        table = results.tables["regression"].drop(columns="data", errors="ignore")
        _, consumption, pv = table["coefficient"]
        page.findings.append(
            f"The best size changes by {pv:+.2f} kWh for each kWp of PV, and by {consumption:+.2f} kWh for each MWh "
            f"of yearly net consumption. That rule of thumb explains {fit['adjusted_r2']:.0%} of the variance in sizes."
        )
        marker = {"color": buyers["optimal_kwh"], "colorscale": "Viridis", "size": 11}
        dots = line("", buyers["derived_pv_kwp"], buyers["net_consumption_mwh_per_year"], BLUE, "markers")
        dots |= {"text": list(map(label, buyers["household"]))}
        dots |= {"marker": marker | {"colorbar": {"title": {"text": "best size, kWh"}}}}
        figure = chart([dots], "PV size derived from the surplus, kWp", "net consumption, MWh a year")
        table = table.assign(term=["intercept", "net consumption, MWh a year", "PV size, kWp"])
        table.columns = ["term", "coefficient", "standard error", "p, one-sided"]
        page.sections.append(
            Section(
                "What explains the best size",
                "Each point is a home, coloured by its best size. The table has the straight line that fits best "
                "(least squares), in kWh. A small p means that a term is unlikely to be chance.",
                figure,
                table,
            )
        )


def _peaks(page: Page, results: StudyResults) -> None:
    tables = results.tables
    peaks = tables["peaks"].set_index("strategy")
    kw, avoided = peaks["peak_kw"], peaks["avoided_import_kwh_per_year"]

    def peak(strategy: str) -> str:
        change = -peaks.loc[strategy, "peak_reduction_pct"]
        return f"{kw[strategy]:,.1f} kW" + (f" ({round(change, 1) + 0:+.1f}%)" if np.isfinite(change) else "")

    parameters = results.summary["parameters"]
    limit = (
        "the limit that was given" if parameters["hybrid"]["limit_kw"] is not None else "a limit chosen in hindsight"
    )
    page.findings.insert(
        2,
        f"If each battery only serves its own home, the neighbourhood's highest demand goes from {kw['none']:,.1f} kW "
        f"to {peak('REF')}. Run together in the best way, the same batteries could bring it to {peak('LP')}.",
    )
    page.findings += [
        f"The peak is {peak('HEU')} with night charging, and {peak('PER')} with peak shaving. "
        + (
            f"Peak shaving keeps {avoided['PER'] / avoided['REF']:.0%}"
            if avoided["PER"] > 0
            else "Peak shaving keeps none"
        )
        + " of the import that self-consumption avoids.",
        f"The hybrid, on {parameters['forecast']['method']} forecasts and with {limit}, peaks at {peak('hybrid')}. "
        f"It keeps {avoided['hybrid'] / avoided['REF']:.0%} of that avoided import.",
    ]
    page.headlines += [(f"Peak, {_name(name)}", peak(name)) for name in ("REF", "HEU", "PER", "hybrid", "LP")]
    bars = {"type": "bar", "x": list(map(_name, kw.index)), "y": kw, "marker": {"color": kw.index.map(_COLOURS)}}
    table = shown(tables["peaks"].assign(strategy=list(map(_name, kw.index))), _PEAK_COLUMNS)
    text = (
        "Unless you give a limit, peak shaving and the hybrid get the lowest that they can hold, found in hindsight. "
        "Each of their batteries serves only its own home. In the best possible schedule, any battery serves any home."
    )
    page.sections.append(Section("The peak", text, chart([bars], y="peak (kW)"), table))

    curves = [
        line(_name(name), rows["time_pct"], rows["net_kw"], _COLOURS[name], **_style(name))
        for name, rows in tables["load_duration"].groupby("strategy", sort=False)
    ]
    figure = chart(curves, "share of the time that the flow is higher, %", "net power, kW", height=480)
    page.sections.append(
        Section(
            "Load duration",
            "All slots, sorted from the highest flow to the lowest. Drag over the left edge to enlarge the peaks.",
            figure,
        )
    )
    if len(tables["evenings"]):
        boxes = [
            {"type": "box", "name": _name(name), "y": rows["evening_kwh"], "marker": {"color": _COLOURS[name]}}
            for name, rows in tables["evenings"].groupby("strategy", sort=False)
        ]
        figure = chart(boxes, y="net energy, kWh", showlegend=False)
        page.sections.append(Section("Evening energy", "From 17:00 to 21:00, over all days.", figure))
    for day, title in (("peak", "The day of the peak"), ("sunny", "The day of the lowest net consumption")):
        rows = tables["days"][tables["days"]["day"] == day]
        page.sections.append(Section(title, "", _day(rows, results.summary["facts"]["timezone"])))


def _day(table: pd.DataFrame, timezone: str) -> Chart:
    power, energy = [], []
    for name, rows in table.groupby("strategy", sort=False):
        times, style = pd.DatetimeIndex(rows["time"]).tz_convert(timezone), {"legendgroup": name}
        power.append(over_time(_name(name), times, rows["net_kw"], _COLOURS[name], line=_style(name), **style))
        if name != "none":
            energy.append(over_time(_name(name), times, rows["stored_kwh"], _COLOURS[name], **style))
    return power_and_energy(power, energy)


def _ageing(page: Page, results: StudyResults) -> None:
    fades = results.tables["ageing"].groupby("strategy", sort=False)[list(_FADE_COLUMNS)].mean()
    each = listed(f"{fade:.2f}% under {_name(name)}" for name, fade in fades["fade_pct_per_year"].items())
    calendar = fades["calendar_fade_pct_per_year"].iloc[0]
    page.findings.append(
        f"Batteries age. Of their capacity, they lose in a year {each}. Time alone takes {calendar:.2f}%."
    )
    cycles = results.tables["cycles"]
    traces: list[dict[str, Any]] = []
    axes: dict[str, Any] = {}
    titles = []
    for place, (name, rows) in enumerate(cycles[cycles["depth_from"] > 0].groupby("strategy", sort=False)):
        counts = rows.pivot(index="depth_to", columns="mean_soc_to", values="cycles_per_year")
        axis, left = str(place + 1) if place else "", place / len(fades)
        cells = {"x": [0, *100 * counts.columns], "y": [100 * rows["depth_from"].min(), *100 * counts.index]}
        cells["z"] = counts.where(counts > 0).to_numpy()
        traces.append({"type": "heatmap", "name": _name(name), "xaxis": f"x{axis}", "coloraxis": "coloraxis", **cells})
        axes[f"xaxis{axis}"] = {
            "domain": [left + 0.015, left + 0.225],
            "title": {"text": "mean charge, %" * (place == 1)},
            "zeroline": False,
        }
        paper = {"xref": "paper", "yref": "paper", "xanchor": "center", "showarrow": False}
        titles.append(
            {
                "text": wrapped(_name(name).replace("-", "- "), 8),
                "font": {"size": 11},
                "x": left + 0.12,
                "y": 1,
                "yanchor": "bottom",
                **paper,
            }
        )
    colours = {"colorscale": "Viridis", "reversescale": True, "colorbar": {"title": {"text": "cycles a year"}}}
    figure = chart(traces, y="depth, %", coloraxis=colours, annotations=titles, **axes)
    table = fades.rename(index=_name, columns=_FADE_COLUMNS).reset_index()
    text = (
        "How many cycles of each depth and mean charge an average battery makes, by rainflow counting. The chart "
        "leaves out cycles of under 2%, and the fade counts them."
    )
    page.sections.append(Section("Cycles and ageing", text, figure, table))


def _sensitivities(page: Page, results: StudyResults) -> None:
    table = results.tables["sensitivity"]
    for column, title, key, unit in (
        ("mean_optimal_kwh", "Sensitivity of the best size", "", "mean best size, kWh"),
        ("per_reduction_pct", "Sensitivity of peak shaving", "sensitivity_of_the_peak_under_per", "peak reduction, %"),
    ):
        values, results_by = (table.pivot(index="parameter", columns="level", values=v) for v in ("value", column))
        if results_by.isna().any(axis=None):
            continue
        spans = (results_by.max(axis=1) - results_by.min(axis=1)).sort_values(ascending=False)
        order, base = spans.index, results_by["base"].iloc[0]
        names = [f"{_PARAMETERS[each]}<br>{values.loc[each, 'min']:g} to {values.loc[each, 'max']:g}" for each in order]
        common = {"type": "bar", "orientation": "h", "y": names, "base": base}
        bars = [
            common | {"name": f"at its {end}imum", "x": results_by.loc[order, end] - base} for end in ("min", "max")
        ]
        text = "One parameter at a time, with every home's battery sized anew."
        page.sections.append(Section(title, text, ranking(bars, unit, barmode="group"), key=key))
        if column == "mean_optimal_kwh" and spans.iloc[0] > 0:
            most = results_by.loc[order[0]]
            page.findings.append(
                f"The best size depends most on “{_PARAMETERS[order[0]]}”. Its mean is {most['min']:.1f} kWh at "
                f"{values.loc[order[0], 'min']:g}, and {most['max']:.1f} kWh at {values.loc[order[0], 'max']:g}."
            )
    if (storage := results.tables["storage"])["total_kwh"].any():
        lines = [
            line(
                f"{_name(strategy)}, by {varied}",
                rows["total_kwh"],
                rows["peak_reduction_pct"],
                _COLOURS[strategy],
                "lines+markers",
                dash="solid" if varied == "size" else "dash",
            )
            for (strategy, varied), rows in storage.groupby(["strategy", "varied"])
        ]
        figure = chart(lines, "storage in the neighbourhood, kWh", "peak reduction, %")
        page.sections.append(Section("The amount of storage", "Varied by the batteries' size or number.", figure))
        page.sections.append(_trade_off(results))


def _trade_off(results: StudyResults) -> Section:
    def dots(name: str, rows: pd.DataFrame, mode: str, text: Any = "") -> dict[str, Any]:
        trace = line(_name(name), rows["avoided_import_kwh_per_year"], rows["peak_kw"], _COLOURS[name], mode)
        return trace | {"marker": {"size": 10}, "text": text, "textposition": "top left"}

    margins, peaks = results.tables["margins"], results.tables["peaks"]
    traces = [dots(name, peaks[peaks["strategy"] == name], "markers") for name in ("none", "REF", "HEU", "PER")]
    traces.append(dots("hybrid", margins, "lines+markers+text", [f"{margin:g}" for margin in margins["margin"]]))
    text = "The hybrid's points are labelled with its margin for forecast errors. Lower right is better."
    return Section("Peak against self-consumption", text, chart(traces, "import avoided, kWh a year", "peak, kW"))
