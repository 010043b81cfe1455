"""pandapower's transformers, restated so that power-grid-model's behave alike."""

import re
from typing import Any

import numpy as np
import pandas as pd

from abm.core.errors import InputError
from abm.grid.elements import Elements, listed

_SHIFTS = {"trafo": ["shift_degree"], "trafo3w": ["shift_mv_degree", "shift_lv_degree"]}
_ZERO_SEQUENCE = ["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"]
_WINDING = re.compile("yn|zn|[dyz]")
_WYE, _WYE_N, _DELTA = 0, 1, 2


def column(table: pd.DataFrame, name: str, default: Any) -> pd.Series:
    """A column that may be missing or have empty cells, in the type of `default`."""
    values = table.get(name, pd.Series(None, table.index, dtype=object)).astype(object)
    return values.where(values.notna(), default).astype(object if isinstance(default, str) else type(default))


def note_where(found: Elements, kind: str, rows: pd.Series, text: str) -> None:
    """`{}` in `text` stands for those rows of the table."""
    if rows.any():
        found.note(text.format(f"{kind} {listed(list(rows.index[rows]))}"))


def settle_taps(found: Elements, kind: str, table: pd.DataFrame, characteristics: pd.DataFrame) -> None:
    """Give each transformer one tap that stands a single step from neutral, with the ratio that pandapower gives it."""
    sides = {side: pd.Series(1 + 0j, table.index) for side in ("hv", "mv", "lv")}
    for tap in ("tap", "tap2") if kind == "trafo" else ("tap",):
        ratio = _tap_ratio(found, kind, table, tap)
        if tap == "tap":
            ratio.update(_look_up(found, kind, table, characteristics))
        for side in sides:
            sides[side] *= ratio.where(column(table, f"{tap}_side", "") == side, 1)
    shifts = table.reindex(columns=_SHIFTS[kind]).astype(float).fillna(0)
    is_turned = (shifts % 30 != 0).any(axis=1) | (abs(np.angle(list(sides.values()))) > 1e-9).any(axis=0)
    text = "{} shifts the phase by other than a multiple of 30 degrees, which is left out. It matters only in a loop."
    note_where(found, kind, is_turned, text)
    high, middle, low = (abs(ratio) for ratio in sides.values())
    if kind == "trafo":
        _rebase(found, table, low)
        table["tap_side"], change = pd.Series("hv", table.index, dtype=object), high / low - 1
    else:
        table["tap_side"], change = column(table, "tap_side", "hv"), high * middle * low - 1
        is_inside = column(table, "tap_at_star_point", False) & (change != 0)
        note_where(found, kind, is_inside, "the tap of {} is moved from its star point to the end of its winding.")
    table[["tap_min", "tap_neutral", "tap_max"]] = -1, 0, 1
    table["tap_pos"], table["tap_step_percent"] = np.sign(change), 100 * abs(change)


def _tap_ratio(found: Elements, kind: str, table: pd.DataFrame, tap: str) -> pd.Series:
    """The complex factor on the voltage of the winding that has the tap changer."""
    steps = (column(table, f"{tap}_pos", np.nan) - column(table, f"{tap}_neutral", np.nan)).fillna(0)
    part, angle = column(table, f"{tap}_step_percent", 0.0) / 100, np.radians(column(table, f"{tap}_step_degree", 0.0))
    if f"{tap}_changer_type" in table:
        changer = column(table, f"{tap}_changer_type", "")
    else:  # As pandapower 2 wrote it.
        changer = column(table, f"{tap}_phase_shifter", False).map({True: "Ideal", False: "Ratio"})
    is_idle = (steps != 0) & ~changer.isin(["Ratio", "Symmetrical", "Ideal"])
    text = f"{{}} has a {tap}_pos but no {tap}_changer_type that moves it, so it stays neutral, as in pandapower."
    note_where(found, kind, is_idle & ~column(table, f"{tap}_dependency_table", False), text)
    steps = steps.mask(is_idle, 0)
    turned = np.exp(1j * (steps * angle + 2 * np.arcsin((steps * part / 2).clip(-1, 1))))
    return (1 + steps * part * np.exp(1j * angle)).mask(changer == "Ideal", turned)


def _look_up(found: Elements, kind: str, table: pd.DataFrame, characteristics: pd.DataFrame) -> pd.Series:
    """The ratios of the transformers that have them in a table of steps. They take their impedances from there too."""
    ratios = {}
    for index, own in table[column(table, "tap_dependency_table", False)].iterrows():
        steps = characteristics.reindex(columns=["id_characteristic", "step"])
        rows = characteristics[(steps == [own["id_characteristic_table"], own["tap_pos"]]).all(axis=1)]
        if rows.empty:
            raise InputError(f"{found.name}: trafo_characteristic_table lacks the tap_pos of {kind} {index}. Add it.")
        step = rows.iloc[-1]
        ratios[index] = step["voltage_ratio"] * np.exp(1j * np.radians(step["angle_deg"]))
        for name in table.filter(regex=r"^vkr?_(\w\w_)?percent$"):
            table[name] = table[name].mask(table.index == index, step[name])
    return pd.Series(ratios, dtype=complex)


def _rebase(found: Elements, table: pd.DataFrame, low_ratio: pd.Series) -> None:
    """Let the rating include the rating factor `df`, and the impedances a tap on the low side. No ohm changes."""
    factor = column(table, "df", 1.0)
    if (factor <= 0).any():
        raise InputError(f"{found.name}: the df of trafo {listed(list(table.index[factor <= 0]))} must be above 0.")
    table["sn_mva"] = table["sn_mva"] * factor
    for name in table.filter(regex="^vkr?0?_percent$"):
        table[name] = table[name].astype(float) * factor * low_ratio**2
    table["i0_percent"] = table["i0_percent"] / factor / low_ratio**2
    table["pfe_kw"] = table["pfe_kw"] / low_ratio**2


def settle_windings(kind: str, table: pd.DataFrame) -> None:
    """Give a transformer that has no vector group, or one at odds with its phase shift, the usual one."""
    odd = (table.reindex(columns=_SHIFTS[kind]).astype(float).fillna(0) / 30).round() % 2 == 1
    groups = []
    for stated, turns in zip(column(table, "vector_group", ""), odd.to_numpy(), strict=True):
        high, *others = _WINDING.findall(stated.lower()) or [""]
        if [(high[0] == "y") != (other[0] == "y") for other in others] != turns.tolist():
            high, others = "d" if turns[-1] else "yn", ["yn" if turn == turns[-1] else "d" for turn in turns]
        groups.append(high.upper() + "".join(others))
    table["vector_group"] = pd.Series(groups, table.index, dtype=object)


def take_zero_sequence(found: Elements, table: pd.DataFrame) -> pd.DataFrame:
    """Each transformer's zero-sequence impedance from its low side, as `percent`, and whether it `passes` that current.

    The columns that state it are cleared: the converter ignores most of them, and its releases differ 100 times in
    the unit of `mag0_percent`.
    """
    stated = table.reindex(columns=_ZERO_SEQUENCE).astype(float)
    table[_ZERO_SEQUENCE] = np.nan
    group = column(table, "vector_group", "Dyn").str.lower().str.rstrip("0123456789")
    vk0, vkr0, magnetising, rx, high_part = (stated[name] for name in _ZERO_SEQUENCE)
    vk0, vkr0 = vk0.mask(vk0 == 0, table["vk_percent"]), vkr0.mask(vkr0 == 0, table["vkr_percent"])
    with np.errstate(all="ignore"):  # The model is a T, with the core between the leakages of the two sides.
        leakage, core = _impedance(vk0, vkr0), vk0 * magnetising / 100 * (rx + 1j) / np.hypot(rx, 1)
        high, low = high_part * leakage, (1 - high_part) * leakage
        products = high * low + low * core + high * core
        by_group = {
            "dyn": products / (high + core),
            "ynyn": products / (high + core),
            "yyn": low + core,
            "yzn": products / (high + low * core / (low + core)) * np.sqrt(3) / 2,
        }
    percent = pd.Series(np.select([group == name for name in by_group], list(by_group.values()), np.nan), table.index)
    text = (
        "the zero-sequence data of {} is left out. It counts for the vector groups Dyn, Yzn, Yyn and YNyn, with all of "
        f"{', '.join(_ZERO_SEQUENCE)}."
    )
    note_where(found, "trafo", stated.notna().any(axis=1) & percent.isna(), text)
    passes = (group == "ynyn") & percent.notna()
    note_where(found, "trafo", passes, "{} is a YNyn, so its zero-sequence core is exact only behind a strong source.")
    return pd.DataFrame({"percent": percent, "passes": passes})


def earth(transformers: Any, zero_sequence: pd.DataFrame) -> None:
    """Give power-grid-model's transformers those impedances, by windings that suit their phase shifts."""
    wanted = zero_sequence["percent"].to_numpy() / 100
    is_stated, is_odd = ~np.isnan(wanted), transformers["clock"] % 2 == 1
    in_series = is_stated & (is_odd | zero_sequence["passes"].to_numpy())
    in_core = is_stated & ~in_series
    transformers["winding_from"][is_stated] = np.select([is_odd, in_series], [_DELTA, _WYE_N], _WYE)[is_stated]
    transformers["winding_to"][is_stated] = _WYE_N
    rating_va = transformers["sn"]
    normal = _impedance(transformers["uk"], transformers["pk"] / rating_va)
    earthing_ohm = ((wanted - normal) * transformers["u2"] ** 2 / rating_va / 3)[in_series]
    transformers["r_grounding_to"][in_series] = earthing_ohm.real
    transformers["x_grounding_to"][in_series] = earthing_ohm.imag
    admittance = 1 / wanted[in_core]
    transformers["i0_zero_sequence"][in_core] = abs(admittance)
    transformers["p0_zero_sequence"][in_core] = admittance.real * rating_va[in_core]


def _impedance(size: Any, resistance: Any) -> Any:
    return resistance + 1j * np.sqrt(size**2 - resistance**2)
