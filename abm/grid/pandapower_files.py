"""pandapower's JSON, through the converter of power-grid-model-io.

The tables are read as plain data. So pandapower need not be installed, and no object that a file names is ever made.
"""

import json
import logging
import warnings
from typing import Any

import numpy as np
import pandas as pd

from abm.core.errors import InputError
from abm.core.extras import import_extra
from abm.grid.elements import IDEAL_SOURCE_VA, LOW_VOLTAGE_V, Elements, by_name, components, listed
from abm.grid.pandapower_transformers import column, earth, note_where, settle_taps, settle_windings, take_zero_sequence

_CONVERTED = ("bus", "line", "trafo", "trafo3w", "switch", "ext_grid", "shunt")
_POWERS = ("load", "sgen", "asymmetric_load", "asymmetric_sgen")
_LEFT_OUT = ("storage", "gen", "motor", "ward", "xward", "impedance", "dcline")
_IN_SERIES = ("impedance", "tcsc", "dcline", "line_dc")
_NO_ELEMENTS = ("bus_geodata", "line_geodata", "loadcases", "substation", "group", "poly_cost", "pwl_cost")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_SOURCE_RATIOS = ["r0x0_max", "x0x_max"]
_HERTZ = 50.0
"""At which the power flow runs. Capacitances at another frequency are scaled to it."""
_VOLTAGE_FACTOR = 1.1
"""By which pandapower turns a short-circuit power into an impedance, after IEC 60909."""
_NOT_MODELLED: dict[str, dict[str, Any]] = {
    "line": {"temperature_degree_celsius": 20.0},
    "load": {f"const_{law}{power}_percent": 0.0 for law in "zi" for power in ("", "_p", "_q")},
    "shunt": {"step_dependency_table": False},
    "trafo": {
        "tap_dependent_impedance": False,
        "leakage_resistance_ratio_hv": 0.5,
        "leakage_reactance_ratio_hv": 0.5,
        "rn_ohm": 0.0,
        "xn_ohm": 0.0,
    },
    "trafo3w": {"tap_dependent_impedance": False, "loss_side": "hv"},
}
"""The columns that can change pandapower's flow and not ours, each with the value at which it changes nothing."""
_OPTIONS = {
    "consider_line_temperature": False,
    "tdpf": False,
    "distributed_slack": False,
    "neglect_open_switch_branches": False,
    "trafo_loading": "current",
    "trafo3w_losses": "hv",
}
"""The same for the options of its power flow."""


def from_pandapower(content: Any, name: str) -> Elements:
    """`content` is the `_object` of the file's pandapowerNet."""
    try:
        content = json.loads(content) if isinstance(content, str) else content
        tables = {
            key: _table(value)
            for key, value in content.items()
            if isinstance(value, dict) and value.get("_class") == "DataFrame" and not key.startswith(("res_", "_"))
        }
        found = _convert(tables, float(content.get("f_hz", 50)), name)
        for option, value in (content.get("user_pf_options") or {}).items():
            if value != _OPTIONS.get(option, value):
                found.note(f"the option {option}={value} of its user_pf_options is left out.")
        return found
    except InputError:
        raise
    except (AttributeError, KeyError, IndexError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"{name}: its tables cannot be converted ({type(error).__name__}: {error}). "
            "Check that pandapower's runpp solves the network, and write it again with to_json."
        ) from None


def _table(stored: dict[str, Any]) -> pd.DataFrame:
    """Text stays of the type object, which the converter expects, under every release of pandas."""
    split = json.loads(stored["_object"])
    table = pd.DataFrame(split["data"], split["index"], split["columns"], dtype=object)
    for name in table:
        kinds = set(map(type, table[name]))
        if kinds <= {bool}:
            table[name] = table[name].astype(bool)
        elif kinds == {int}:
            table[name] = table[name].astype(np.int64)
        elif kinds <= {int, float, type(None)} and stored.get("dtype", {}).get(name) not in ("object", "string"):
            table[name] = table[name].astype(float)
    return table


def _convert(tables: dict[str, pd.DataFrame], hertz: float, name: str) -> Elements:
    found = Elements(name, {})
    for kind in ("bus", "ext_grid"):
        if not len(tables.get(kind, ())):
            raise InputError(f"{name} has no {kind}. Give a network with buses, lines and an ext_grid.")
    given = {kind: tables.get(kind, pd.DataFrame()) for kind in (*_CONVERTED, *_POWERS)}
    _name_the_rest(found, {kind: table for kind, table in tables.items() if kind not in given})
    _follow_pandapower(found, given, hertz)
    for kind in ("trafo", "trafo3w"):
        if len(given[kind]):
            settle_taps(found, kind, given[kind], tables.get("trafo_characteristic_table", pd.DataFrame()))
            if kind == "trafo":
                zero_sequence = take_zero_sequence(found, given[kind])
            settle_windings(kind, given[kind])
    _run_converter(found, given | {"ext_grid": given["ext_grid"].drop(columns=_SOURCE_RATIOS, errors="ignore")})
    parts = found.parts
    _weaken_source(found, given["ext_grid"])
    if "transformer" in parts:
        earth(parts["transformer"], zero_sequence)
    if "sym_load" in parts:  # Each load has become three, of which the first has all the power.
        parts["sym_load"] = parts["sym_load"][: len(given["load"])]
    if "line" in parts:
        lengths_m = (1000 * given["line"]["length_km"]).tolist()
        found.length_m = dict(zip(parts["line"]["id"].tolist(), lengths_m, strict=True))
    places = _positions(tables)
    found.positions = {
        node: places[bus] for node in parts["node"]["id"].tolist() if (bus := found.label(node)) in places
    }
    return found


def _run_converter(found: Elements, tables: dict[str, pd.DataFrame]) -> None:
    module = import_extra("power_grid_model_io.converters.pandapower_converter", "grid", "A pandapower network")
    converter = module.PandaPowerConverter(system_frequency=_HERTZ, log_level=logging.WARNING)
    logs = import_extra("structlog.testing", "grid", "A pandapower network")
    with logs.capture_logs() as said, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data, _ = converter.load_input_data(tables | dict.fromkeys(_LEFT_OUT, pd.DataFrame()), make_extra_info=False)
    for entry in said:
        if entry["log_level"] == "warning":
            found.note(f"the converter says: {entry['event']} {' '.join(entry.get('positional_args', ()))}".strip())
    found.parts = by_name(data)
    found.labels = {int(ours): int(theirs) for ids in converter.idx_lookup.values() for ours, theirs in ids.items()}


def _name_the_rest(found: Elements, tables: dict[str, pd.DataFrame]) -> None:
    for kind, table in tables.items():
        active = table.index[table["in_service"].astype(bool)] if "in_service" in table else table.index
        if kind in _NO_ELEMENTS or "characteristic" in kind or not len(active):
            continue
        if kind in _IN_SERIES:
            raise InputError(
                f"{found.name}: {kind} {listed(list(active))} joins buses in a way that this power flow cannot model. "
                "Replace it with a line, or take it out of service."
            )
        found.note(f"{kind} {listed(list(active))} is left out, as the power flow has no model of it.")


def _follow_pandapower(found: Elements, tables: dict[str, pd.DataFrame], hertz: float) -> None:
    """Change the tables so that the converter makes of them what pandapower's own power flow does."""
    buses = tables["bus"]
    dead = buses.index[~buses["in_service"].astype(bool)] if "in_service" in buses else []
    for kind, table in tables.items():
        for end in table.columns.intersection(_BUS_COLUMNS):
            if len(lost := table.index[~table[end].isin(buses.index)]):
                raise InputError(f"{found.name}: the {end} of {kind} {listed(list(lost))} does not exist. Mend it.")
            if "in_service" in table:
                table["in_service"] = table["in_service"].astype(bool) & ~table[end].isin(dead)
    tables["switch"] = _settle_switches(found, tables["switch"], dead)
    for kind, defaults in _NOT_MODELLED.items():
        table = tables[kind]
        for name, default in defaults.items():
            differs = (column(table, name, default) != default) & column(table, "in_service", True)
            note_where(found, kind, differs, f"the {name} of {{}} is left out.")
        tables[kind] = table.drop(columns=list(defaults), errors="ignore")
    for kind in _POWERS:  # Like homes, the file's own loads draw a constant power between phase and neutral.
        note_where(found, kind, column(tables[kind], "type", "") == "delta", "{} is connected in wye, not in delta.")
        tables[kind]["type"] = pd.Series("wye", tables[kind].index, dtype=object)
    for name in ("c_nf_per_km", "c0_nf_per_km"):  # The converter states a conductance as a part of the capacitance.
        tables["line"][name] = column(tables["line"], name, 0.0).clip(lower=1e-6) * hertz / _HERTZ
    if len(shunts := tables["shunt"]):  # The converter would round the step, and has no default for the voltage.
        shunts[["p_mw", "q_mvar"]] = shunts[["p_mw", "q_mvar"]].mul(column(shunts, "step", 1.0), axis=0)
        shunts["step"], shunts["vn_kv"] = 1, column(shunts, "vn_kv", np.nan).fillna(shunts["bus"].map(buses["vn_kv"]))


def _settle_switches(found: Elements, switches: pd.DataFrame, dead: Any) -> pd.DataFrame:
    """One switch for each end of a line or transformer, which is closed if all of those there are."""
    if switches.empty:
        types = {"bus": int, "element": int, "et": object, "closed": bool}
        return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in types.items()})
    joins, place = switches["et"] == "b", ["et", "element", "bus"]
    closed = switches["closed"] & ~(joins & (switches["bus"].isin(dead) | switches["element"].isin(dead)))
    is_lossy = joins & closed & (column(switches, "z_ohm", 0.0) > 0)
    note_where(found, "switch", is_lossy, "the z_ohm of {} is left out. To count it, make it a line.")
    switches = switches.assign(closed=closed.where(joins, switches.groupby(place)["closed"].transform("all")))
    return switches[joins | ~switches.duplicated(place)]


def _weaken_source(found: Elements, table: pd.DataFrame) -> None:
    """As in pandapower, an ext_grid holds its voltage. Only the unbalanced part of its current meets its impedance."""
    sources = found.parts["source"]
    sources["sk"], sources["rx_ratio"] = IDEAL_SOURCE_VA, np.nan
    is_weak = (column(table, "s_sc_max_mva", 0.0) > 0) & (sources["status"] == 1)
    if sources["status"].sum() > 1:
        note_where(found, "ext_grid", is_weak, "the impedance of {} is left out, since the network has several.")
    elif is_weak.any():
        row, nodes = is_weak.argmax(), found.parts["node"]
        node, own = sources["node"][row], table.iloc[[row]]
        volts = nodes["u_rated"][nodes["id"] == node][0]
        rx = column(own, "rx_max", 0.1).item()
        sources["sk"][row], sources["rx_ratio"][row] = 1e6 * own["s_sc_max_mva"].item() / _VOLTAGE_FACTOR, rx
        reactance = volts**2 / sources["sk"][row] / np.hypot(rx, 1)
        zero = reactance * max(column(own, "x0x_max", 1.0).item(), 1e-6) * (column(own, "r0x0_max", rx).item() + 1j)
        more = 1 / zero - 1 / (reactance * (rx + 1j))  # A source's own impedances all have the same angle.
        free = max(rows["id"].max() for rows in found.parts.values()) + 1
        shunt = components("shunt", 1, id=free, node=node, status=1, g1=0, b1=0, g0=more.real, b0=more.imag)
        found.parts["shunt"] = np.concatenate([found.parts.get("shunt", shunt[:0]), shunt])
        found.held_source = int(row)
        text = (
            "{} holds its voltage, as in pandapower, so its impedance counts only for the unbalance between phases. "
            "For a voltage that sags under load, put the transformer in the network."
        )
        note_where(found, "ext_grid", is_weak & (volts <= LOW_VOLTAGE_V), text)


def _positions(tables: dict[str, pd.DataFrame]) -> dict[int, tuple[float, float]]:
    """By bus. pandapower 2 keeps them in a table, and pandapower 3 as GeoJSON."""
    if len(old := tables.get("bus_geodata", pd.DataFrame())):
        return {bus: (float(x), float(y)) for bus, x, y in old[["x", "y"]].dropna().itertuples()}
    places = {}
    for bus, geo in tables["bus"].get("geo", pd.Series()).items():
        point = json.loads(geo) if isinstance(geo, str) else geo
        if isinstance(point, dict) and point.get("type") == "Point":
            places[bus] = (float(point["coordinates"][0]), float(point["coordinates"][1]))
    return places
